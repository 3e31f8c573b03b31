package flows

import (
	"math/bits"
	"sync/atomic"

	"github.com/weir-lb/weir/internal/packet/offheap"
)

// A line is one cache line of words, newest first.
type line [16]uint32

// push drops the oldest word. It moves the others from the end, so that a reader on another CPU
// that scans from the start finds each of them in one place or the next.
func (l *line) push(word uint32) {
	*(*[4]uint32)(l[12:]) = [4]uint32(l[11:])
	*(*[4]uint32)(l[8:]) = [4]uint32(l[7:])
	*(*[4]uint32)(l[4:]) = [4]uint32(l[3:])
	*(*[4]uint32)(l[1:]) = [4]uint32(l[0:])
	l[0] = word
}

// lines is a table without keys. The high half of a flow's hash chooses a line, and the low half
// scrambles its word. Another flow's word then almost never decodes to a valid one.
type lines []line

func (t lines) of(hash uint64) *line { return &t[hash>>32*uint64(len(t))>>32] }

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

// An overflow table keeps a trace of each flow that an exact table had no room for, until newer
// traces push it out. It has one writer and any number of readers. The traces of a removed backend
// stay, so a backend that takes over its id may get those flows, which had to move anyway.
type overflow struct {
	lines lines
	// index is its place in Store.overflows, and in each service's losses.
	index int
	kinds kindSet
	flows []lostCount // by backend id

	// A lap is as many writes as there are lines. left is what remains of this one.
	left      int
	laps      atomic.Uint32
	lapStarts [2 * len(line{})]atomic.Uint32
}

// The writer's overflow tables come first in Store.overflows. Conversations have their own, so
// that junk cannot push their traces out.
const (
	conversationOverflow = iota
	weakOverflow
	writerOverflows
)

func (s *Store) addOverflow(size, node int, kinds kindSet) *overflow {
	allocate := offheap.Slice[line]
	if len(s.overflows) < writerOverflows {
		allocate = offheap.Cold[line]
	}
	o := &overflow{
		lines: allocate(&s.arena, size, node), flows: offheap.Sparse[lostCount](&s.arena, MaxBackends, node),
		index: len(s.overflows), kinds: kinds, left: size,
	}
	s.overflows = append(s.overflows, o)
	return o
}

// traceClock is the clock of a key's trace. A closed flow's trace lasts as long as an open one's.
func (r *Rules) traceClock(k *Key, service *Service) stampClock {
	if k.IsClient() {
		return clockOf(service.Persistence)
	}
	return clockOf(r.Timeouts[k.VIP&1])
}

// add records a flow that was last active at seen. It returns the flow's service, or nil if that is gone.
func (o *overflow) add(hash uint64, key *Key, s state, kind Kind, seen Millis, rules *Rules, now Millis) *Service {
	service := rules.service(s)
	if service == nil {
		return nil
	}
	clock := rules.traceClock(key, service)
	if key.isUDP() {
		s &^= midStream // every UDP flow has it
	}
	t := newTrace(s, kind, clock.stamp(seen))
	o.lines.of(hash).push(uint32(t) ^ uint32(hash))
	if t.counts(key) && clock.isLive(t.stamp(), now) {
		o.flows[t.backend()].add(clock, t.stamp(), 1)
	}
	o.countWrites(1, now)
	return service
}

func (o *overflow) countWrites(n int, now Millis) {
	for o.left -= n; o.left <= 0; o.left += len(o.lines) {
		lap := o.laps.Load() + 1
		o.lapStarts[lap%uint32(len(o.lapStarts))].Store(uint32(now))
		o.laps.Store(lap)
	}
}

// find returns the newest live trace of a flow of this service. Its backend may be down.
func (t lines) find(hash uint64, kinds kindSet, service uint16, clock stampClock, rules *Rules, now Millis) (trace, bool) {
	for _, word := range t.of(hash) {
		found := trace(word ^ uint32(hash))
		if clock.isLive(found.stamp(), now) && kinds>>found.kind()&1 != 0 && rules.owner(found.backend())&^Down == service {
			return found, true
		}
	}
	return 0, false
}

// findTrace looks in an lcore's overflow table and in the writer's. The trace of a close may be
// that of an earlier connection on the same tuple, so any other comes before it.
func (s *Store) findTrace(own *overflow, hash uint64, key *Key, number uint16, rules *Rules, now Millis) (best trace, found bool) {
	service := rules.Services[number]
	clock, kinds := rules.traceClock(key, service), kindsOf(key)
	for _, o := range [...]*overflow{own, s.overflows[conversationOverflow], s.overflows[weakOverflow]} {
		// An lcore leaves traces of closed connections even if it loses nothing.
		if (o != own || !key.isTCP()) && !service.losses[o.index].any.isWithin(Millis(clock.life+1)<<clock.unit, now) {
			continue
		}
		if t, ok := o.lines.find(hash, kinds&o.kinds, number, clock, rules, now); ok && !t.isClosed() {
			return t, true
		} else if ok && !found {
			best, found = t, true
		}
	}
	if !found && s.inherited.Load() != nil {
		return s.heir(service).findTrace(key, number, rules, now)
	}
	return best, found
}

// The laps after which a trace may be gone, and after which most are. Of those that are just
// safeLaps old, one in 200,000 has been pushed out.
const (
	safeLaps = 3
	goneLaps = uint32(len(line{}))
	forever  = ^Millis(0)
)

// memory is how long ago the table had this many laps fewer, or forever.
func (o *overflow) memory(laps uint32, now Millis) Millis {
	done := o.laps.Load()
	if done <= laps {
		return forever
	}
	return now.Since(Millis(o.lapStarts[(done-laps)%uint32(len(o.lapStarts))].Load()))
}
