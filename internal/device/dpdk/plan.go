package dpdk

import (
	"cmp"
	"fmt"
	"os"
	"slices"
	"strings"

	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/device/xdp"
	"github.com/weir-lb/weir/internal/packet/nic"
)

// MaxFrame is the longest frame that one mbuf can hold.
const MaxFrame = 1<<16 - 1 - nic.Headroom

const (
	descriptors = 1024 // of each receive and each transmit ring
	defaultMTU  = 1500
	jumboMTU    = 9216
	l2Overhead  = 14 + 2*4 + 4 // Ethernet, two VLAN tags and the CRC

	poolBytes = 32 << 20 // the size limit of a pool of large mbufs
	minMbufs  = 512
	maxMbufs  = 4096

	mebibyte = 1 << 20
)

// A plan is what can be known before DPDK starts, which is when its memory must be sized.
type plan struct {
	lcores  int
	devices []device
	// spare is the pool from which each queue's Alloc takes mbufs.
	spare poolSize
	// shared, if it has a count, is each lcore's only pool, in place of spare and the devices' own.
	shared poolSize
}

func (p plan) sharesPools() bool { return p.shared.count > 0 }

// A device is a port yet to be opened.
type device struct {
	config.Port
	// id is DPDK's name for it; devargs creates it if it is virtual.
	id, devargs string
	// link is the kernel's interface under an af_packet or af_xdp device.
	link *link
	// filter is set while an af_xdp device is being opened.
	filter *xdp.Filter
	mtu    int
	// keepsMTU says that mtu is that of the kernel's interface on the same NIC, and must stay.
	keepsMTU bool
	// vlans are the tags that a NIC must let in.
	vlans []uint16
	// pools has the receive pool of each lcore.
	pools []poolSize
}

type poolSize struct {
	count, frame int
	// xsk lays the pool out as the memory of an AF_XDP socket.
	xsk bool
}

// newPlan plans every port, even after one fails, and returns the first error.
func newPlan(o Options) (p plan, first error) {
	p = plan{lcores: max(1, len(o.Lcores))}
	largest := o.MaxFrame
	for i, port := range o.Ports {
		d, err := newDevice(port, i, p.lcores, "/")
		if err = cmp.Or(err, d.sizePools(o, p.lcores)); err != nil && first == nil {
			first = fmt.Errorf("port %q: %w", port.Name, err)
		}
		p.devices = append(p.devices, d)
		largest = max(largest, d.mtu+l2Overhead)
		if d.link != nil {
			largest = max(largest, jumboMTU+l2Overhead) // its MTU can be raised while weir runs
		}
	}
	p.spare = poolFor(largest)
	p.spare.count += countNICs(o.Ports...) * descriptors
	p.shared = sharedPool(o.Ports, largest)
	return p, first
}

func newDevice(port config.Port, index, lcores int, root string) (d device, err error) {
	d = device{Port: port, devargs: port.Vdev, mtu: cmp.Or(port.MTU, defaultMTU)}
	if d.id = cmp.Or(port.PCI, port.VMBus); d.id != "" {
		err = d.checkNICs(root)
		return d, err
	}
	if members := port.NICs(); len(members) > 0 {
		d.devargs, err = bondArgs(index, members), d.checkNICs(root)
	} else if d.isXDP() {
		d.devargs = afXDPArgs(index, port.Interface, lcores)
	} else if port.Interface != "" {
		d.devargs = afPacketArgs(index, port.Interface, lcores)
	}
	d.id, _, _ = strings.Cut(d.devargs, ",")
	if names := d.args("iface"); (d.is("af_packet") || d.isXDP()) && len(names) > 0 {
		if d.link, err = findLink(names[0], port.MTU); d.link == nil {
			return d, err
		}
		d.mtu = cmp.Or(port.MTU, d.link.Attrs().MTU)
	}
	if d.isXDP() {
		err = cmp.Or(d.checkXDP(lcores), err)
	}
	return d, err
}

// is reports whether a virtual device has this driver, under its present name or its old one.
func (d *device) is(driver string) bool {
	return strings.HasPrefix(d.id, "net_"+driver) || strings.HasPrefix(d.id, "eth_"+driver)
}

// inSoftware reports whether the device is known to have no hardware behind it, and so no DMA.
func (d *device) inSoftware() bool {
	return d.link != nil || d.is("pcap") || d.is("ring") || d.is("null")
}

// args returns every value of a device argument.
func (d *device) args(key string) (values []string) {
	for arg := range strings.SplitSeq(d.devargs, ",") {
		if value, ok := strings.CutPrefix(arg, key+"="); ok {
			values = append(values, value)
		}
	}
	return values
}

func (d *device) sizePools(o Options, lcores int) error {
	size := poolFor(max(d.mtu+l2Overhead, o.MaxFrame))
	if d.isXDP() {
		size = poolSize{count: xdpMbufs, xsk: true} // with no frame size, each mbuf counts as one page
	} else if d.link != nil {
		size = poolFor(MaxFrame)
	}
	// Mbufs wait in the device's own receive rings, and linger in any NIC's transmit ring.
	size.count += (countNICs(d.Port) + countNICs(o.Ports...)) * descriptors
	if d.Vdev != "" {
		size.count += len(d.args(memberKey())) * 2 * descriptors
	}
	for lcore := range lcores {
		held, err := d.loopedPackets(lcore)
		if err != nil {
			return err
		}
		d.pools = append(d.pools, poolSize{size.count + held, size.frame, size.xsk})
	}
	return nil
}

// sharedPool lets NICs use fast free. Its mbufs are in rings, or in the few bursts that the lcore holds.
// It can fill them all at once, so neither a flood nor a stuck port can leave another use without.
// Virtual devices keep pools of their own: some need far larger mbufs, and some hold any number.
// A bond sends LACPDUs from a pool of its own.
func sharedPool(ports []config.Port, frame int) poolSize {
	if len(ports) == 0 || slices.ContainsFunc(ports, func(p config.Port) bool { return p.PCI == "" }) {
		return poolSize{}
	}
	size := poolFor(frame)
	size.count += len(ports) * 2 * (descriptors + nic.Burst)
	return size
}

func poolFor(frame int) poolSize {
	// NICs count buffer space in KiB, and some want at least two.
	frame = min(roundUp(max(frame, 2048), 1024), MaxFrame)
	return poolSize{count: min(max(poolBytes/frame, minMbufs), maxMbufs), frame: frame}
}

// bytes is an upper bound: an mbuf does not straddle pages, so on small ones it takes whole pages.
func (s poolSize) bytes() int {
	const overhead = 512 // struct rte_mbuf, the pool's header and padding
	return s.count*roundUp(s.frame+nic.Headroom+overhead, os.Getpagesize()) + 4*mebibyte
}

func (p plan) memory() int {
	total := 32 * mebibyte // for the EAL and the drivers
	if p.sharesPools() {
		return roundUp(total+p.lcores*p.shared.bytes(), 2*mebibyte)
	}
	for _, d := range p.devices {
		for _, size := range d.pools {
			total += size.bytes() + p.spare.bytes()
		}
	}
	return roundUp(total, 2*mebibyte)
}

func roundUp(n, unit int) int { return (n + unit - 1) / unit * unit }
