package dataplane

import (
	"github.com/weir-lb/weir/internal/packet/flows"
	"github.com/weir-lb/weir/internal/packet/wire"
)

// fragmentTimeout is the longest time allowed between the first fragment of a datagram and another.
const fragmentTimeout flows.Millis = 2000

// fragmentTable remembers the ports of each first fragment, so that the other fragments can follow
// it. Nothing is reassembled.
type fragmentTable struct {
	datagrams [1024][4]datagram
	// early has the fragments that arrived before their datagram's first fragment.
	early holdQueue
}

type datagram struct {
	key              uint64
	seen             flows.Millis
	srcPort, dstPort uint16
	protocol         uint8
	// coverage detects a complete datagram. Each fragment adds the hash of its end offset and subtracts
	// that of its start, so the sum is 0 once every fragment has passed exactly once.
	coverage uint64
}

// datagramKey hashes the addresses and the ID, and in IPv4 also the protocol. It is never 0.
func (l *lcore) datagramKey(p *wire.Packet) uint64 {
	id := p.ID
	if p.Dst.Is4() {
		id |= uint32(p.Protocol) << 16
	}
	to := l.tracker.Hash(&flows.Key{Client: p.Dst})
	return l.tracker.Hash(&flows.Key{Client: wire.Addr{Hi: p.Src.Hi ^ to, Lo: p.Src.Lo}, Ports: id}) | 1
}

// entry returns the datagram's entry. If it has none, it returns a free one or the oldest to replace.
func (f *fragmentTable) entry(key uint64, now flows.Millis) *datagram {
	set := &f.datagrams[(key>>32)%uint64(len(f.datagrams))]
	oldest := &set[0]
	for i := range set {
		d := &set[i]
		if d.key == key {
			return d
		}
		if d.key == 0 || oldest.key != 0 && now-d.seen > now-oldest.seen {
			oldest = d
		}
	}
	return oldest
}

func (l *lcore) classifyFragment(pkt *parsedFrame) {
	mayHavePorts := pkt.Protocol == wire.TCP || pkt.Protocol == wire.UDP || !pkt.Dst.Is4() && wire.IsExtension(pkt.Protocol)
	if !mayHavePorts || !l.view.mayForward(pkt.Src, pkt.Dst) {
		l.puntOrDrop(pkt)
		return
	}
	if l.view.tables.deniesFragment(&pkt.Packet) {
		l.drop(pkt.mbuf, dropDenied)
		return
	}
	key := l.datagramKey(&pkt.Packet)
	d := l.fragments.entry(key, l.now)
	switch {
	case !pkt.NonFirst:
		*d = datagram{key, l.now, pkt.SrcPort, pkt.DstPort, pkt.Protocol, l.coverage(&pkt.Packet)}
		l.dispatch(pkt, flows.Event(pkt.Flags)&flows.OfTCP)
		l.releaseFragments(d)
	case d.key == key && d.coverage != 0 && l.now-d.seen <= fragmentTimeout: // else the ID is being reused
		l.dispatchNonFirst(pkt, d)
	default:
		l.hold(&l.fragments.early, heldFrame{pkt.frame, key, l.now + fragmentTimeout, l.port}, dropFragmentTimeout)
	}
}

func (l *lcore) coverage(p *wire.Packet) uint64 {
	return l.tracker.Hash(&flows.Key{Ports: uint32(p.FragmentEnd)}) - l.tracker.Hash(&flows.Key{Ports: uint32(p.FragmentStart)})
}

func (l *lcore) dispatchNonFirst(pkt *parsedFrame, d *datagram) {
	d.coverage += l.coverage(&pkt.Packet)
	pkt.SrcPort, pkt.DstPort, pkt.Protocol = d.srcPort, d.dstPort, d.protocol
	l.dispatch(pkt, flows.Related)
}

func (l *lcore) releaseFragments(d *datagram) {
	l.fragments.early.release(func(h *heldFrame) bool {
		if h.key != d.key {
			return false
		}
		pkt := parsedFrame{early: true}
		h.reparse(&pkt)
		l.dispatchNonFirst(&pkt, d)
		return true
	})
}
