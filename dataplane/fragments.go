package dataplane

import (
	"github.com/weir-lb/weir/internal/packet/flows"
	"github.com/weir-lb/weir/internal/packet/wire"
)

// fragmentTime is how long the parts of a datagram may lie apart.
const fragmentTime flows.Millis = 2000

// fragments lends the ports of a first fragment to the later ones. Nothing is reassembled.
type fragments struct {
	known [1024][4]datagram
	// early has the later fragments that came before their first.
	early holding
}

type datagram struct {
	name             uint64
	seen             flows.Millis
	fromPort, toPort uint16
	protocol         uint8
	// edges adds a hash of each fragment's end and takes away one of its start,
	// so it comes to 0 once they all have passed, each once.
	edges uint64
}

// datagramName is what the fragments of one datagram have in common. In IPv6 the protocol is not.
func (l *lcore) datagramName(p *wire.Packet) uint64 {
	id := p.ID
	if p.To.Is4() {
		id |= uint32(p.Protocol) << 16
	}
	to := l.tracker.Hash(&flows.Key{Client: p.To})
	return l.tracker.Hash(&flows.Key{Client: wire.Addr{Hi: p.From.Hi ^ to, Lo: p.From.Lo}, Ports: id}) | 1
}

// place is the datagram's entry, or else the one that has waited longest.
func (f *fragments) place(name uint64, now flows.Millis) *datagram {
	set := &f.known[(name>>32)%uint64(len(f.known))]
	oldest := &set[0]
	for i := range set {
		d := &set[i]
		if d.name == name {
			return d
		}
		if d.name == 0 || oldest.name != 0 && now-d.seen > now-oldest.seen {
			oldest = d
		}
	}
	return oldest
}

func (l *lcore) classifyFragment(a *arrival) {
	mayHavePorts := a.Protocol == wire.TCP || a.Protocol == wire.UDP || !a.To.Is4() && wire.IsExtension(a.Protocol)
	if !mayHavePorts || !l.view.mayForward(a.From, a.To) {
		l.decline(a)
		return
	}
	name := l.datagramName(&a.Packet)
	d := l.fragments.place(name, l.now)
	switch {
	case !a.Later:
		*d = datagram{name, l.now, a.FromPort, a.ToPort, a.Protocol, l.edges(&a.Packet)}
		l.dispatch(a, flows.Event(a.Flags)&flows.OfTCP)
		l.releaseFragments(d)
	case d.name == name && d.edges != 0 && l.now-d.seen <= fragmentTime: // else the ID is being reused
		l.dispatchLater(a, d)
	default:
		l.hold(&l.fragments.early, held{a.frame, name, l.now + fragmentTime, l.port}, dropFragmentTimeout)
	}
}

func (l *lcore) edges(p *wire.Packet) uint64 {
	return l.tracker.Hash(&flows.Key{Ports: uint32(p.End)}) - l.tracker.Hash(&flows.Key{Ports: uint32(p.Start)})
}

func (l *lcore) dispatchLater(a *arrival, d *datagram) {
	d.edges += l.edges(&a.Packet)
	a.FromPort, a.ToPort, a.Protocol = d.fromPort, d.toPort, d.protocol
	l.dispatch(a, flows.Follows)
}

func (l *lcore) releaseFragments(d *datagram) {
	l.fragments.early.release(func(h *held) bool {
		if h.name != d.name {
			return false
		}
		var a arrival
		h.reread(&a)
		l.dispatchLater(&a, d)
		return true
	})
}
