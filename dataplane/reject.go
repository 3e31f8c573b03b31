package dataplane

import (
	"github.com/weir-lb/weir/internal/packet/flows"
	"github.com/weir-lb/weir/internal/packet/wire"
)

// An lcore rejects at most rejectsPerMilli packets a millisecond, after a burst of rejectBurst.
const (
	rejectsPerMilli = 10
	rejectBurst     = 200
)

// dropOrReject disposes of packet i, which has no backend.
func (l *lcore) dropOrReject(i int) {
	f, reason := &l.frames[i], dropNoBackend
	// Nothing answers a reset, an ICMP error or a later fragment.
	if l.view.services[l.burst.Services[i]].rejects && l.burst.Events[i]&(flows.Related|wire.RST) == 0 && l.reject(f) {
		reason = dropRejected
	}
	l.drop(f.mbuf, reason)
}

// reject answers as a closed port would, and reports whether it did.
func (l *lcore) reject(f *frame) bool {
	var pkt parsedFrame
	f.reparse(&pkt)
	switch {
	case !pkt.HasUnicastSrc(), pkt.Fragment && pkt.Protocol == wire.TCP:
		return false
	case !l.limits.reject.allow(l.now, rejectsPerMilli, rejectBurst), !pkt.HeaderChecksumValid():
		return false
	case pkt.Protocol == wire.UDP:
		return l.sendBack(&pkt, pkt.PutPortUnreachable)
	}
	// A reset must not take its numbers from a damaged segment.
	valid := wire.ChecksumValid(pkt.IP, pkt.Transport, wire.TCP) ||
		l.view.ports[l.port].PeerOffloads && wire.ChecksumPartial(pkt.IP, pkt.Transport, wire.TCP)
	return valid && l.sendBack(&pkt, pkt.PutReset)
}
