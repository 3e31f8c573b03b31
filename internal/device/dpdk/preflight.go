package dpdk

// #include <rte_config.h>
import "C"

import (
	"errors"
	"strings"

	"github.com/weir-lb/weir/config"
)

// PluginDir is where DPDK loads its drivers from.
const PluginDir = C.RTE_EAL_PMD_PATH

// A Preflight is what Start would find, learnt without starting DPDK or touching a device.
type Preflight struct {
	// Lcores says why the CPUs cannot be used.
	Lcores error
	// HugeBytes is what the buffers would take of huge pages, or 0 if the EAL is told to use none.
	HugeBytes int
	// OwnPlugins says that the EAL is told of drivers outside PluginDir.
	OwnPlugins bool
	// Ports has the first port of each device.
	Ports []PortPreflight
}

// A PortPreflight is one port's part of a Preflight.
type PortPreflight struct {
	config.Port
	// Problem says why it cannot be opened, privileges apart.
	Problem error
	// Link is the kernel's interface under it, if it has one.
	Link string
	// Device is DPDK's name for it, which for a virtual device starts with its driver's.
	Device string
}

// Inspect runs Start's checks. It looks for PCI devices under root, which is "/" outside tests.
func Inspect(o Options, root string) Preflight {
	f := Preflight{Lcores: checkCPUs(o.Lcores), OwnPlugins: hasOption(o.EALArgs, "-d")}
	o.Ports = firstPorts(o.Ports)
	p, _ := newPlan(o) // each port's error is found again below
	if !hasOption(o.EALArgs, "--no-huge") {
		f.HugeBytes = p.memory()
	}
	for i, port := range o.Ports {
		d, err := newDevice(port, i, p.lcores, root)
		if err == nil || errors.Is(err, errPrivileges) {
			err = d.sizePools(o, p.lcores)
		}
		found := PortPreflight{Port: port, Problem: err, Device: strings.Replace(d.id, "eth_", "net_", 1)}
		if d.link != nil {
			found.Link = d.link.Attrs().Name
		}
		f.Ports = append(f.Ports, found)
	}
	return f
}
