package dataplane

import (
	"github.com/weir-lb/weir/internal/packet/nic"
	"github.com/weir-lb/weir/internal/packet/wire"
)

// A cut is how a packet is made to fit an MTU.
type cut uint8

const (
	whole cut = iota
	inSegments
	inFragments
)

// minPiece is the least payload that is worth cutting a packet for.
const minPiece = 64

// fit decides how a packet passes an MTU, and finishes the checksum of one that passes whole.
// If it cannot pass, its sender is told and it is dropped.
func (l *lcore) fit(a *arrival, mtu int) (cut, bool) {
	// Pieces get new headers and an error goes to the source, so here damage must not go unnoticed.
	if len(a.IP) > mtu && !a.HeaderSealed() {
		l.drop(a.mbuf, dropMalformed)
		return whole, false
	}
	port := &l.view.ports[l.port]
	offloaded := port.Unfinished && a.HasPorts() && !a.Fragment
	unfinished := offloaded && wire.Unfinished(a.IP, a.Transport, a.Protocol)
	oversize := len(a.IP) > port.MTU
	if len(a.IP) > mtu && a.Protocol == wire.TCP && (unfinished || offloaded && oversize) && a.TCPHeaders()+minPiece <= mtu {
		return inSegments, true
	}
	if unfinished {
		wire.Seal(a.IP, a.Transport, a.Protocol)
	}
	switch {
	case a.start < maxHeader:
		l.drop(a.mbuf, dropNoBuffer)
	case offloaded && oversize && a.Protocol == wire.UDP && (unfinished || len(a.IP) > mtu && !a.MayFragment()):
		// Several datagrams in one frame, and nothing says where each ends.
		l.drop(a.mbuf, dropOversize)
	case len(a.IP) <= mtu:
		return whole, true
	case a.MayFragment() && len(a.IP)-len(a.Transport)+minPiece <= mtu:
		return inFragments, true
	default:
		l.answerTooBig(a, mtu)
	}
	return whole, false
}

// deliver sends a packet to a target. If it is cut, its first piece counts as the forwarded packet.
func (l *lcore) deliver(a *arrival, how cut, t *target, hash uint64, account uint32) {
	c := credit{account, uint32(a.length)}
	if how == whole {
		t.wrap(&a.frame, hash)
		l.send(int(t.port), a.mbuf, c)
		return
	}
	end := fate{account: account}
	for offset := 0; ; c = (credit{account: generated}) {
		piece := frame{mbuf: l.queues[t.port].Alloc(), start: nic.Headroom + wire.EthernetSize, class: a.class}
		if piece.mbuf == nil {
			if offset == 0 {
				l.counters.drops[dropNoBuffer]++
				end.why = dropNoBuffer
			}
			break
		}
		room := piece.mbuf.Room()[piece.start:]
		room = room[:min(len(room), int(t.mtu))]
		var n int
		if how == inSegments {
			n, offset = a.PutSegment(room, offset)
		} else {
			n, offset = a.PutFragment(room, offset)
		}
		piece.length = uint16(n)
		piece.mbuf.SetFrame(int(piece.start), n)
		t.wrap(&piece, hash)
		l.send(int(t.port), piece.mbuf, c)
		if offset == 0 {
			break
		}
	}
	l.free(a.mbuf, end)
}
