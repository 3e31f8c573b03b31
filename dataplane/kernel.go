package dataplane

import (
	"encoding/binary"

	"github.com/weir-lb/weir/internal/packet/nic"
	"github.com/weir-lb/weir/internal/packet/ring"
	"github.com/weir-lb/weir/internal/packet/wire"
)

const (
	kernelSlots = 512
	// kernelFrame holds a frame of the largest MTU that the config allows.
	kernelFrame = 9216 + wire.EthernetSize + wire.TagSize
)

// kernelRings makes a ring for each port that has a tap device, and leaves nil for the others.
func (d *engine) kernelRings(node int) []*ring.Ring {
	rings := make([]*ring.Ring, len(d.options.Ports))
	for i, traits := range d.options.Ports {
		if traits.Kernel == nic.TapKernel {
			rings[i] = ring.New(&d.arena, kernelSlots, kernelFrame, node)
		}
	}
	return rings
}

// passToKernel disposes of a frame that is none of weir's business.
func (l *lcore) passToKernel(m *nic.Mbuf) {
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
	l.free(m, fate{account: leftToKernel})
}

// queueForTap copies the frame without its tag: the tap device stands for the port's VLAN.
func (l *lcore) queueForTap(m *nic.Mbuf) reason {
	b := m.Bytes()
	etherType, _, size := linkHeader(m)
	// ARP and ND have a budget of their own, so that next hops outlast a flood aimed at the host.
	budget, perMilli := &l.limits.kernel, 100
	if etherType == wire.TypeARP || etherType == wire.TypeIPv6 && wire.IsDiscovery(b[size:]) {
		budget, perMilli = &l.limits.kernelLink, 10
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
	copy(slot, b[:12])
	l.toKernel[l.port].Commit(12 + copy(slot[12:], b[size-2:]))
	return noDrop
}

// speak sends what no packet has caused: announcements, and the kernel's own frames.
func (l *lcore) speak() {
	if !l.first {
		return
	}
	l.announce()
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
	link := wire.Link{To: [6]byte(frame), From: [6]byte(frame[6:]), VLAN: p.VLAN}
	l.generate(port, func(b []byte) int {
		return link.Size() + copy(link.Put(b, binary.BigEndian.Uint16(frame[12:])), frame[wire.EthernetSize:])
	})
}

func (d *engine) ToKernel(port int, visit func(frame []byte)) (n int) {
	for _, l := range d.lcores {
		n += l.toKernel[port].Drain(kernelSlots, visit)
	}
	return n
}

func (d *engine) FromKernel(port int, frame []byte) bool { return d.fromKernel[port].Push(frame) }
