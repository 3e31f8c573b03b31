package dpdk

/*
#include <stdlib.h>
#include <rte_dev.h>
#include <rte_ethdev.h>
#include "shim.h"
*/
import "C"

import (
	"fmt"
	"slices"
	"strings"
	"sync"
	"syscall"
	"unsafe"

	"go.uber.org/zap"

	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/device/xdp"
	"github.com/weir-lb/weir/internal/packet/nic"
	"github.com/weir-lb/weir/internal/report"
)

// Port is an open device.
type Port struct {
	// Link is the kernel's interface under the port, if it has one.
	Link string
	// Filter chooses the packets of an af_xdp port, and is nil for any other.
	Filter *xdp.Filter
	// MAC is the device's own, whatever the config says.
	MAC    [6]byte
	MTU    int
	Traits nic.Traits

	name     string
	id       C.uint16_t
	queues   []*queue
	pools    []*pool
	link     *link
	bond     bool
	offloads offloads
	driver   report.Driver
	// statusMu serializes reads of the device's state, which drivers do not make thread-safe.
	statusMu sync.Mutex
	closed   bool

	// device is what it takes to open the port again.
	device     device
	driverName string
	// detached says that the lcores leave the device alone. It changes only in gate.between.
	detached bool
	// kept is the fault, and the counters of the device's earlier lives. statusMu guards it.
	kept report.Port
}

func (r *Runtime) open(d device, pools plan, wanted offloads, log *zap.Logger) error {
	found, err := r.probe(d)
	if err != nil {
		return err
	}
	d.fitMTU(int(found.max_mtu))
	p := &Port{MTU: d.portMTU(), bond: d.isBond(), name: d.Name, id: found.port, link: d.link, Filter: d.filter}
	driver := C.GoString(found.driver)
	p.device, p.driverName = d, driver
	if d.link != nil {
		p.Link = d.link.Attrs().Name
	}
	if d.isNIC() {
		p.offloads = wanted.usable(driver, offloads(found.tx_offloads))
	}
	p.Traits = d.traits(p.offloads)
	r.Ports = append(r.Ports, p)
	if int(found.queues) < len(r.Nodes) {
		return fmt.Errorf("each of the %d lcores needs its own queue pair, and the device has %d; list fewer CPUs in dpdk.lcores, or give the device more queues",
			len(r.Nodes), found.queues)
	}
	if err := r.check(C.rte_eth_macaddr_get(p.id, (*C.struct_rte_ether_addr)(unsafe.Pointer(&p.MAC))), "read the MAC"); err != nil {
		return err
	}
	if err := r.configure(p, d, pools); err != nil {
		return err
	}
	if err := r.start(p, d); err != nil {
		return err
	}
	if d.isNIC() {
		r.finishNIC(p, found, log.With(zap.String("port", d.Name)))
	}
	p.driver = p.describeDriver(driver)
	return nil
}

// finishNIC enables multicast on a started NIC, and warns of settings that will slow it.
func (r *Runtime) finishNIC(p *Port, found C.struct_weir_device, log *zap.Logger) {
	// Neighbour discovery uses a multicast group for each host address and VIP, and these change.
	if C.rte_eth_allmulticast_enable(p.id) < 0 && C.rte_eth_promiscuous_enable(p.id) < 0 {
		log.Warn("the device refuses to receive all multicast, so IPv6 neighbours cannot find this host; if it is a virtual function, run `ip link set PF vf N trust on`")
	}
	if len(r.Nodes) > 1 && !found.rss {
		log.Warn("the device has no RSS, so one lcore may receive everything; list one CPU in dpdk.lcores")
	}
	if node := int(found.node); node >= 0 && slices.ContainsFunc(r.Nodes, func(n int) bool { return n >= 0 && n != node }) {
		log.Warn("an lcore is on another NUMA node than its device, which is slower; choose dpdk.lcores on the device's node", zap.Int("node", node))
	}
}

func (d *device) traits(inUse offloads) nic.Traits {
	if d.isNIC() {
		return nic.Traits{Kernel: nic.TapKernel, UDPChecksum: inUse&udpChecksum != 0}
	}
	if d.link != nil {
		return nic.Traits{Kernel: nic.SharedKernel, PeerOffloads: true}
	}
	// The frames of a capture were not addressed to the MAC that net_pcap makes up.
	return nic.Traits{AnyMAC: d.MAC == config.MAC{} && len(d.args("rx_pcap")) > 0}
}

// probe creates a virtual device; the EAL has already probed those on PCI.
func (r *Runtime) probe(d device) (found C.struct_weir_device, err error) {
	devargs := C.CString(d.devargs)
	defer C.free(unsafe.Pointer(devargs))
	if d.devargs != "" {
		if err := r.check(C.rte_dev_probe(devargs), "create the device"); err != nil {
			return found, fmt.Errorf("%w; %s", err, d.remedy(err))
		}
	}
	return r.find(d)
}

func (r *Runtime) find(d device) (found C.struct_weir_device, err error) {
	id := C.CString(d.id)
	defer C.free(unsafe.Pointer(id))
	if err := r.check(C.weir_find(id, &found), "find the device"); err != nil {
		return found, fmt.Errorf("%w; %s", err, d.remedy(err))
	}
	if d.isBond() {
		err = r.adoptMembers(d, &found)
	}
	return found, err
}

func (d *device) remedy(err error) string {
	const plugin = "its driver's plugin is installed (on Debian, a librte-net-* package)"
	switch {
	case countNICs(d.Port) > 0:
		return "check that weir runs as root, that the IOMMU is on, that no other process has the device and that " + plugin
	case strings.Contains(err.Error(), "failed to parse device"):
		return "check the device's name, and that " + plugin
	case d.link != nil && strings.Contains(err.Error(), "mmap"):
		return fmt.Sprintf("each queue locks %d MiB: grant CAP_IPC_LOCK, or raise `ulimit -l`", roundUp(2*ringBytes, mebibyte)/mebibyte)
	case d.isXDP():
		return "check the interface's queues with `ethtool -l`"
	case d.Interface != "":
		return "check that the kernel has packet sockets and memory to spare"
	}
	return "check the arguments in vdev"
}

func (r *Runtime) configure(p *Port, d device, pools plan) error {
	mtu := d.mtu
	if d.inSoftware() {
		mtu = defaultMTU // these drivers ignore it, yet some refuse a larger one
	}
	code := C.weir_configure(p.id, C.uint16_t(len(r.Nodes)), C.uint32_t(mtu), C.uint64_t(p.offloads), len(d.vlans) > 0)
	if err := r.check(code, fmt.Sprintf("configure %d queues and an MTU of %d", len(r.Nodes), mtu)); err != nil {
		return err
	}
	for i := range r.Nodes {
		if i == len(p.queues) { // a device that is opened again keeps its queues
			rx, own, err := r.queuePools(pools, d, i)
			if err != nil {
				return err
			}
			p.pools = slices.Compact(append(p.pools, rx, own))
			p.queues = append(p.queues, newQueue(i, rx, own, &d))
		}
		p.queues[i].bind(p.id)
		if err := r.check(C.weir_setup_queue(p.id, C.uint16_t(i), descriptors, p.queues[i].rx), "set up a queue"); err != nil {
			return err
		}
	}
	return r.setMTU(p.id, d)
}

func (r *Runtime) start(p *Port, d device) error {
	start := func() error { return r.check(r.startDevice(p), "start the device") }
	if d.link != nil {
		if err := d.link.tuneSockets(d.MAC); err != nil {
			return err
		}
		return d.link.preserve(start)
	}
	if mac := d.MAC; mac != (config.MAC{}) && mac != p.MAC {
		code := C.rte_eth_dev_default_mac_addr_set(p.id, (*C.struct_rte_ether_addr)(unsafe.Pointer(&mac)))
		// A virtual device that cannot set its MAC does not filter by it.
		if d.isNIC() || code != -C.ENOTSUP {
			if err := r.check(code, "set the port's mac"); err != nil {
				return err
			}
		}
	}
	if err := start(); err != nil {
		return err
	}
	return r.admitVLANs(p.id, d)
}

func (p *Port) close() error {
	if p.closed {
		return nil
	}
	p.closed = true
	if code := min(C.rte_eth_dev_stop(p.id), C.rte_eth_dev_close(p.id)); code < 0 {
		return fmt.Errorf("close port %q: %w", p.name, syscall.Errno(-code))
	}
	return nil
}
