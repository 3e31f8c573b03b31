package flows

import (
	"math/bits"
	"sync/atomic"
)

// The word of an evicted flow, before it is scrambled:
//
//	31          21 20    18 17            0
//	+-------------+--------+--------------+
//	| time stamp  |  kind  |  backend id  |
//	+-------------+--------+--------------+
const (
	kindShift  = 18
	stampShift = 21
	// kindReset is KindClosed for a flow that sent RST.
	kindReset = Kinds
	// kindMidStream is KindConversation for a TCP flow that has shown no handshake.
	kindMidStream = Kinds + 1
)

// A kindSet has a bit for each Kind that a lookup accepts. Fewer kinds give fewer false hits.
type kindSet uint8

const (
	tcpKinds    kindSet = 1<<KindClient - 1 | 1<<kindReset | 1<<kindMidStream
	udpKinds    kindSet = 1<<KindUnconfirmed | 1<<KindConversation
	clientKinds kindSet = 1 << KindClient
)

func kindsOf(k *Key) kindSet {
	switch {
	case k.IsClient():
		return clientKinds
	case k.isUDP():
		return udpKinds
	}
	return tcpKinds
}

// A stampClock counts time in units of a quarter to a half of a timeout.
type stampClock struct {
	unit, shift int
	// life is the most units that a flow can be idle for.
	life uint32
}

func clockOf(timeout Millis) stampClock {
	unit := max(bits.Len32(uint32(timeout))-2, 0)
	return stampClock{unit, max(unit, stampShift), uint32(timeout)>>unit + 1}
}

func (c stampClock) stamp(t Millis) uint32 { return uint32(t) >> c.unit << c.shift }

// isLive allows for a stamp from a clock that is one unit ahead. A stamp that the clock cannot make is far too old.
func (c stampClock) isLive(stamp uint32, now Millis) bool {
	return bits.RotateLeft32(c.stamp(now)+1<<c.shift-stamp, -c.shift) <= c.life+1
}

// A trace is what an overflow table knows of a flow.
type trace uint32

func newTrace(s state, kind Kind, stamp uint32) trace {
	switch {
	case s&reset != 0 && kind == KindClosed:
		kind = kindReset
	case s&midStream != 0 && kind == KindConversation:
		kind = kindMidStream
	}
	return trace(stamp | uint32(kind)<<kindShift | s.backend())
}

func (t trace) backend() uint32 { return state(t).backend() }

func (t trace) kind() Kind { return Kind(t >> kindShift & 7) }

func (t trace) stamp() uint32 { return uint32(t) >> stampShift << stampShift }

func (t trace) isClosed() bool { return t.kind() == KindClosed || t.kind() == kindReset }

// state is that of the flow before the packet that found it. It ranks one step above where it left.
func (t trace) state() state {
	return state(t.backend()) | [8]state{
		KindHalfOpen:     0,
		KindClosed:       midStream | confirmed | closed | oldEnough,
		kindReset:        midStream | confirmed | closeBits,
		KindUnconfirmed:  midStream | resumed,
		KindSilent:       midStream | resumed | hasData,
		KindConversation: confirmed | resumed | hasData,
		kindMidStream:    midStream | resumed | hasData,
		KindClient:       midStream | resumed | hasData,
	}[t.kind()]
}

// tracedBit marks a recovered flow whose trace may be in one of the writer's tables.
func (t trace) tracedBit() state {
	if t.kind() == KindHalfOpen || t.isClosed() {
		return 0
	}
	return traced
}

// counts reports whether the flow counts as one of its backend's while it is in an overflow table.
func (t trace) counts(k *Key) bool {
	return t.kind() == KindSilent || t.kind() == KindConversation || t.kind() == kindMidStream || t.kind() == KindUnconfirmed && k.isUDP()
}

// A lostCount is one backend's flows in an overflow table, by time stamp, so that they expire with their traces.
type lostCount [8]struct {
	stamp uint32
	n     int32
}

func (l *lostCount) add(c stampClock, stamp uint32, n int32) {
	at := &l[stamp>>c.shift%uint32(len(l))]
	if at.stamp != stamp {
		at.stamp, at.n = stamp, 0
	}
	at.n += n
}

func (l *lostCount) live(c stampClock, now Millis) (n int) {
	for i := range l {
		if at := &l[i]; c.isLive(atomic.LoadUint32(&at.stamp), now) {
			n += int(atomic.LoadInt32(&at.n))
		}
	}
	return n
}

// isOf reports whether t is a live trace of a flow of this service.
func (t trace) isOf(kinds kindSet, service uint16, clock stampClock, rules *Rules, now Millis) bool {
	return clock.isLive(t.stamp(), now) && kinds>>t.kind()&1 != 0 && rules.owner(t.backend())&^Down == service
}
