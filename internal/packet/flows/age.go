package flows

import (
	"math/bits"
	"slices"
)

const (
	// passTime is how long the scanner takes over a recent table. A flow is passed to the writer
	// at the third visit, so when it is about a second old.
	passTime  Millis = 400
	oldEnough        = 2 * aged
	// reapLimit bounds the pause that the writer's answers cause at a time.
	reapLimit = 1024
	// fewFlows is the most for which the scanner remembers their buckets.
	fewFlows = 32
)

// A scanner walks the recent table a little at a time.
type scanner struct {
	next   int
	credit int // buckets due, times passTime
	// version is that of the rules when the pass began, or 0 if a removed backend's flow had to stay.
	version uint64
	// While the table is almost empty, busy[:known] has the buckets in which it met flows, in order.
	busy  [fewFlows]int32
	known int
}

// Age moves the clock to now and does the upkeep that is due for at most span milliseconds.
func (t *Tracker) Age(now, span Millis) {
	span = min(span, now.Since(t.now), passTime)
	t.now = now
	if a := t.store.activity.Load(); a.epoch != t.activity.epoch {
		if a.marks[OpenTCP].seed != t.activity.marks[OpenTCP].seed || a.marks[AnyUDP].seed != t.activity.marks[AnyUDP].seed {
			t.cache.flush()
		}
		t.activity = *a
		t.epoch.Store(a.epoch)
	}
	t.storeHasRoom, t.reportCloses = t.store.hasRoom.Load(), t.store.reportCloses.Load()
	t.flushLosses()
	t.reap(reapLimit * int(max(span, 1)))
	if t.counts.Size == 0 {
		t.purged.Store(t.rules.Version)
		return
	}
	s := &t.scanner
	for s.credit += int(span) * len(t.recent.buckets); s.credit >= int(passTime); {
		end := min(s.next+s.credit/int(passTime), len(t.recent.buckets))
		t.visitRange(s.next, end)
		s.credit -= (end - s.next) * int(passTime)
		if s.next = end; s.next == len(t.recent.buckets) {
			t.purged.Store(max(t.purged.Load(), s.version))
			s.next, s.version = 0, t.rules.Version
		}
	}
}

// visitRange visits the flows of these buckets. Once it has met all of a few flows, it skips the empty
// buckets, so that a replay's silences do not cost many passes over a large table.
func (t *Tracker) visitRange(from, to int) {
	s, few := &t.scanner, t.counts.Size <= fewFlows
	if few && s.recount(&t.recent) == int(t.counts.Size) {
		for _, b := range s.busy[:s.known] {
			if from <= int(b) && int(b) < to {
				t.visitBucket(int(b))
			}
		}
		return
	}
	buckets := t.recent.buckets[:to]
	for b := from; b < len(buckets); b++ {
		if buckets[b].used == 0 {
			continue
		}
		if few {
			s.remember(int32(b))
		}
		t.visitBucket(b)
	}
}

// recount forgets the buckets that are empty now, and returns the number of flows in the others.
func (s *scanner) recount(r *recent) (flows int) {
	s.known = len(slices.DeleteFunc(s.busy[:s.known], func(b int32) bool { return r.buckets[b].used == 0 }))
	for _, b := range s.busy[:s.known] {
		flows += bits.OnesCount16(r.buckets[b].used)
	}
	return flows
}

// remember has room after a recount, because a few flows are in no more than a few buckets.
func (s *scanner) remember(b int32) {
	if i, found := slices.BinarySearch(s.busy[:s.known], b); !found {
		s.known = len(slices.Insert(s.busy[:s.known], i, b))
	}
}

func (t *Tracker) visitBucket(b int) {
	for used := t.recent.buckets[b].used; used != 0; used &= used - 1 {
		t.visit(slot(b*16 + bits.TrailingZeros16(used)))
	}
}

// visit ages one flow, and lets it go or asks the writer to store it when its time has come.
func (t *Tracker) visit(at slot) {
	e := t.recent.at(at)
	s, idle := e.state, t.now.Since(e.seen)
	orphan := t.rules.owner(s.backend()) == 0
	switch {
	case s&pending != 0:
		if orphan {
			t.scanner.version = 0
		}
	case orphan:
		t.recent.remove(at)
	case s&proposed != 0:
		if idle > min(handshakeTime, t.rules.Timeouts[ClosedTCP]) {
			t.recent.set(at, s&^proposed)
		}
	case idle > t.rules.timeout(e.class(), s):
		t.release(at)
	case s&ageBits < oldEnough:
		e.state += aged
	case !s.isHalfOpen() && s&(closed|stale|traced) != closed:
		t.requestInsert(at)
	}
}

// release frees an entry that has expired or been stored. A closed connection leaves a trace, so
// that a late segment is not taken for a new flow, and one that was reset in error goes on.
func (t *Tracker) release(at slot) {
	if e := t.recent.at(at); e.state&(closed|confirmed) == closed|confirmed {
		t.overflow.add(t.secret.hash(&e.key), &e.key, e.state, e.state.kind(&e.key), e.seen, t.rules, t.now)
	}
	t.recent.remove(at)
}

// insertEarly spares a flow the wait for the scanner, if its bucket is crowded. While the EFD table
// is full, weak flows must wait all the same, so that a flood of them cannot keep the writer busy.
func (t *Tracker) insertEarly(at slot) {
	s := t.recent.at(at).state
	switch {
	case s&(pending|proposed) != 0 || s.isHalfOpen():
	case s&(closed|midStream) == closed|midStream && t.reportCloses:
		t.requestInsert(at) // another node may have seen it begin
	case s&(closed|stale) == closed || !t.recent.isCrowded(at):
	case t.storeHasRoom || s&stale != 0 || s.rank() >= Conversation:
		t.requestInsert(at)
	}
}

func (t *Tracker) requestInsert(at slot) {
	if e := t.recent.at(at); t.ring.push(e, at) {
		t.recent.set(at, e.state|pending)
	}
}

// reap acts on the writer's answers. Only now does a promoted flow leave the recent table.
func (t *Tracker) reap(limit int) {
	h := &t.ring
	for range min(limit, int(h.answered.Load()-h.reaped)) {
		o := h.at(h.reaped)
		h.reaped++
		switch e := t.recent.at(o.from); {
		case o.answer == tryAgain:
			t.recent.set(o.from, e.state&^(pending|ageBits))
		case (e.state^o.state)&valueBits != 0 || e.state&proposed != 0 || e.state.isHalfOpen():
			s := e.state &^ (pending | stale | tallied | traced)
			if o.answer == stored {
				s |= stale
				t.cache.remove(t.secret.hash(&e.key))
			}
			t.recent.set(o.from, s)
		case o.answer == refused:
			t.recent.remove(o.from)
		default:
			if e.seen != o.seen || e.state.rank() != o.state.rank() {
				t.activity.marks[classOf(&e.key, e.state)].mark(t.secret.hash(&e.key))
			}
			t.release(o.from)
		}
	}
}
