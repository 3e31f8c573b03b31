package fullnat

import (
	"sync/atomic"

	"github.com/weir-lb/weir/internal/packet/flows"
)

// A Leg is where a packet of a connection goes next. internal/gen/dataplane repeats its field offsets.
type Leg struct {
	// Peer is the key of the packets that come back from there.
	Peer    flows.Key
	Backend uint32
}

// Pass is At and Touch for a burst's packets from i on, and fills in their legs. Those of the service replies
// are from servers. It returns the first packet that has an event, or whose connection is not open both ways or needs edits.
func (t *Table) Pass(b *flows.Burst, i int, replies uint16, slots *[flows.BurstSize]uint32, legs *[flows.BurstSize]Leg, now flows.Millis) int {
	entries := t.entries
	for end := min(b.N, flows.BurstSize); uint(i) < uint(end); i++ {
		at, side := i&(flows.BurstSize-1), Client
		if b.Services[at] == replies {
			side = Server
		}
		e, key, leg := &entries[slots[at]], &b.Keys[at], &legs[at]
		s, own, other := state(atomic.LoadUint32(&e.state)), &e.keys[side&1], &e.keys[side&1^1]
		if b.Events[at] != 0 || !s.isPlain() || own.Client != key.Client || own.Ports != key.Ports || own.VIP != key.VIP {
			break
		}
		if leg.Peer, leg.Backend = *other, uint32(s&backendBits); state(atomic.LoadUint32(&e.state)) != s {
			break
		}
		e.touch(now)
	}
	return i
}
