package doctor

import (
	"fmt"
	"slices"

	"github.com/weir-lb/weir/config"
)

const (
	pciDevices  = "/sys/bus/pci/devices"
	iommuGroups = "/sys/kernel/iommu_groups"
)

// groupSafeDrivers do no DMA for the kernel, so vfio lets them share an IOMMU group.
var groupSafeDrivers = []string{"", "vfio-pci", "pci-stub", "pcieport"}

func (e *checker) ports() {
	for _, p := range e.dpdk.Ports {
		subject := fmt.Sprintf("port %q: ", p.Name)
		switch {
		case p.Problem != nil && len(p.NICs()) > 0:
			e.failWith("binding", subject, p.Problem)
		case p.Problem != nil:
			e.failWith("port", subject, p.Problem)
		case len(p.NICs()) > 0:
			for _, address := range p.NICs() {
				e.binding(subject, address)
				e.firmware(subject, address)
			}
		case p.Link != "":
			e.addFinding("port", ok, fmt.Sprintf("%sinterface %q is up", subject, p.Link), "")
			if p.Driver == config.AFXDP {
				e.xdp(subject, p.Link)
			} else {
				e.offloads(p.Link)
			}
		}
	}
}

func (e *checker) binding(subject, address string) {
	e.addFinding("binding", ok, subject+address+" is bound to "+e.linkTarget(pciDevices, address, "driver"), "")
	if e.withoutIOMMU(address) {
		e.addFinding("iommu", warn, subject+address+" runs without an IOMMU, so it can reach all of the host's memory",
			"use an IOMMU if this host has one")
	}
	group := e.vfioGroup(address)
	if group == "" {
		return
	}
	for _, other := range e.list(iommuGroups, group, "devices") {
		if driver := e.linkTarget(pciDevices, other, "driver"); !slices.Contains(groupSafeDrivers, driver) {
			e.addFinding("iommu", fail, fmt.Sprintf("%sit shares IOMMU group %s with %s, which %s drives", subject, group, other, driver),
				fmt.Sprintf("move the NIC to another slot or, if the host can spare that device, run `scripts/nic.sh bind %s`", other))
		}
	}
}

// vfioGroup is the IOMMU group of a device that vfio drives, or nothing.
func (e *checker) vfioGroup(address string) string {
	if address == "" || e.linkTarget(pciDevices, address, "driver") != "vfio-pci" {
		return ""
	}
	return e.linkTarget(pciDevices, address, "iommu_group")
}

func (e *checker) forwarding() {
	for _, family := range []struct {
		name, key, file string
		is4             bool
	}{
		{"IPv4", "net.ipv4.ip_forward", "ipv4/ip_forward", true},
		{"IPv6", "net.ipv6.conf.all.forwarding", "ipv6/conf/all/forwarding", false},
	} {
		used, nat := len(e.config.Services) == 0, false
		for _, s := range e.config.Services {
			if s.VIP.Is4() == family.is4 {
				used, nat = true, nat || s.Forward == config.NAT
			}
		}
		on, subject := e.number("/proc/sys/net", family.file) != 0, "the kernel's "+family.name+" forwarding is "
		switch {
		case !used:
		case on && !nat && e.hasLink():
			e.addFinding("forwarding", warn, subject+"on; weir hides the VIPs from it, but while weir is stopped it routes their packets",
				"unless this host is also a router, sudo sysctl "+family.key+"=0")
		case on:
			e.addFinding("forwarding", ok, subject+"on", "")
		case nat:
			e.addFinding("forwarding", warn, subject+"off, so nat backends that route through this host reach only their clients",
				"if they need more, sudo sysctl "+family.key+"=1")
		default:
			e.addFinding("forwarding", ok, subject+"off", "")
		}
	}
}
