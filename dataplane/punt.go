package dataplane

import (
	"encoding/binary"

	"github.com/weir-lb/weir/internal/packet/nic"
	"github.com/weir-lb/weir/internal/packet/ring"
	"github.com/weir-lb/weir/internal/packet/wire"
)

const (
	kernelSlots = 512
	// maxFrameSize holds a frame of the largest MTU that the config allows.
	maxFrameSize = 9216 + wire.EthernetSize + wire.VLANTagSize
)

// kernelRings makes a ring for each port that has a tap device, and leaves nil for the others.
func (d *engine) kernelRings(node int) []*ring.Ring {
	rings := make([]*ring.Ring, len(d.options.Ports))
	for i, traits := range d.options.Ports {
		if traits.Kernel == nic.TapKernel {
			rings[i] = ring.New(&d.arena, kernelSlots, maxFrameSize, node)
		}
	}
	return rings
}

// punt leaves a frame that is not for weir to the kernel, or drops it if the port has no path there.
func (l *lcore) punt(m *nic.Mbuf) {
	why := noDrop
	switch l.view.ports[l.port].Kernel {
	case nic.NoKernel:
		why = dropNoService
	case nic.TapKernel:
		why = l.queueForTap(m)
	}
	if why != noDrop {
		l.drop(m, why)
		return
	}
	l.counters.toKernel++
	l.free(m, verdict{counter: punted})
}

// queueForTap copies the frame without its tag: the tap device stands for the port's VLAN.
func (l *lcore) queueForTap(m *nic.Mbuf) dropReason {
	b := m.Bytes()
	etherType, _, size := parseEthernet(m)
	// ARP, ND and BFD have a budget of their own, so that next hops and sessions outlast a flood aimed at the host.
	budget, perMilli := &l.limits.punt, 100
	if etherType == wire.TypeARP || etherType == wire.TypeIPv6 && wire.IsNeighborDiscovery(b[size:]) || wire.IsSingleHopUDP(b[size:], etherType) {
		budget, perMilli = &l.limits.puntNeighbor, 10
	}
	if !budget.allow(l.now, perMilli, kernelSlots/2) {
		return dropRateLimited
	}
	slot := l.toKernel[l.port].Slot()
	if slot == nil {
		return dropKernelFull
	}
	if len(b) > len(slot) {
		return dropOversize
	}
	copy(slot, b[:wire.EthernetType])
	l.toKernel[l.port].Commit(wire.EthernetType + copy(slot[wire.EthernetType:], b[size-2:]))
	return noDrop
}

// sendLocalFrames sends the frames that start on this host: announcements and the kernel's own.
func (l *lcore) sendLocalFrames() {
	if !l.first {
		return
	}
	l.announce()
	l.announceHost()
	for port, frames := range l.plane.fromKernel {
		if frames != nil {
			frames.Drain(kernelSlots/2, func(b []byte) { l.sendForKernel(port, b) })
		}
	}
}

func (l *lcore) sendForKernel(port int, frame []byte) {
	p := &l.view.ports[port]
	if len(frame) < wire.EthernetSize || len(frame) > wire.EthernetSize+p.MTU {
		return
	}
	link := wire.Ethernet{Dst: [6]byte(frame[wire.EthernetDst:]), Src: [6]byte(frame[wire.EthernetSrc:]), VLAN: p.VLAN}
	l.generate(port, func(b []byte) int {
		return link.Size() + copy(link.Put(b, binary.BigEndian.Uint16(frame[wire.EthernetType:])), frame[wire.EthernetSize:])
	})
}

func (d *engine) ToKernel(port int, visit func(frame []byte)) (n int) {
	for _, l := range d.lcores {
		n += l.toKernel[port].Drain(kernelSlots, visit)
	}
	return n
}

func (d *engine) FromKernel(port int, frame []byte) bool { return d.fromKernel[port].Push(frame) }
