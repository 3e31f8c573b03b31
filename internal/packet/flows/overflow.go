package flows

import (
	"slices"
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

// fill is push, but drops the first unused word if there is one.
func (l *line) fill(word uint32) {
	i := slices.Index(l[:len(l)-1], 0)
	if i < 0 {
		i = len(l) - 1
	}
	for ; i > 0; i-- {
		atomic.StoreUint32(&l[i], l[i-1])
	}
	atomic.StoreUint32(&l[0], word)
}

// lines is a table without keys. The high half of a flow's hash chooses a line, and the low half
// scrambles its word. Another flow's word then almost never decodes to a valid one.
type lines []line

func (t lines) of(hash uint64) *line { return &t[hash>>32*uint64(len(t))>>32] }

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
func (s *Service) traceClock(k *Key) stampClock {
	if k.IsClient() {
		return clockOf(s.clientTimeout)
	}
	return clockOf(s.traceTimeout)
}

// add records a flow that was last active at seen. It returns the flow's service, or nil if that is gone.
func (o *overflow) add(hash uint64, key *Key, s state, kind Kind, seen Millis, rules *Rules, now Millis) *Service {
	service := rules.service(s)
	if service == nil {
		return nil
	}
	clock := service.traceClock(key)
	if key.isUDP() {
		s &^= midStream // every UDP flow has it
	}
	t := newTrace(s, kind, clock.stamp(seen))
	if l, word := o.lines.of(hash), uint32(t)^uint32(hash); o.index < writerOverflows {
		l.fill(word)
	} else {
		l.push(word)
	}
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
		if found := trace(word ^ uint32(hash)); found.isOf(kinds, service, clock, rules, now) {
			return found, true
		}
	}
	return 0, false
}

// erase takes a flow's traces out of the writer's tables. Left there, they would push out those of
// other flows, and could be taken for a later connection's.
func (s *Store) erase(key *Key, value state, now Millis) {
	rules, hash := s.counts.rules, s.secret.hash(key)
	number := rules.owner(value.backend()) &^ Down
	if number == 0 {
		return
	}
	clock := rules.Services[number].traceClock(key)
	for _, o := range s.overflows[:writerOverflows] {
		l := o.lines.of(hash)
		for i, word := range l {
			if trace(word^uint32(hash)).isOf(kindsOf(key)&o.kinds, number, clock, rules, now) {
				atomic.StoreUint32(&l[i], 0)
			}
		}
	}
}

// findTrace looks in an lcore's overflow table and in the writer's. The trace of a close may be
// that of an earlier connection on the same tuple, so any other comes before it.
func (s *Store) findTrace(own *overflow, hash uint64, key *Key, number uint16, rules *Rules, now Millis) (best trace, found bool) {
	service := rules.Services[number]
	clock, kinds := service.traceClock(key), kindsOf(key)
	for _, o := range [...]*overflow{own, s.overflows[conversationOverflow], s.overflows[weakOverflow]} {
		// An lcore leaves traces of closed connections even if it loses nothing.
		log, life := &service.losses[o.index], Millis(clock.life+1)<<clock.unit
		if (o != own || !key.isTCP()) && !log.any.isWithin(life, now) && !log.resets.isWithin(life, now) {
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
