package flows

import "math/bits"

const (
	// passTime is how long the scanner takes over a recent table. A flow is passed to the writer
	// at the third visit, so when it is about a second old.
	passTime  Millis = 400
	oldEnough        = 2 * aged
	// reapLimit bounds the pause that the writer's answers cause at a time.
	reapLimit = 1024
)

// A scanner walks the recent table a little at a time.
type scanner struct {
	next   int
	credit int // buckets due, times passTime
	// version is that of the rules when the pass began, or 0 if a removed backend's flow had to stay.
	version uint64
}

// Age moves the clock to now and does the upkeep that is due for at most span milliseconds.
func (t *Tracker) Age(now, span Millis) {
	span = min(span, now.Since(t.now), passTime)
	t.now = now
	if a := t.store.activity.Load(); a.epoch != t.activity.epoch {
		t.activity = *a
		t.epoch.Store(a.epoch)
	}
	t.reap(reapLimit * int(max(span, 1)))
	if t.counts.Size == 0 {
		t.purged.Store(t.rules.Version)
		return
	}
	s := &t.scanner
	for s.credit += int(span) * len(t.recent.buckets); s.credit >= int(passTime); s.credit -= int(passTime) {
		for used := t.recent.buckets[s.next].used; used != 0; used &= used - 1 {
			t.visit(slot(s.next*16 + bits.TrailingZeros16(used)))
		}
		if s.next++; s.next == len(t.recent.buckets) {
			t.purged.Store(max(t.purged.Load(), s.version))
			s.next, s.version = 0, t.rules.Version
		}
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
	case orphan || idle > t.rules.Timeouts[e.class()]:
		t.recent.remove(at)
	case s&ageBits < oldEnough:
		e.state += aged
	case s&(closed|stale) == closed && idle > passTime:
		// Over, as far as can be told. Making room now spares new flows the search for a victim.
		// Half-open entries do not count, or a SYN flood would end every quiet half-closed flow.
		if b := &t.recent.buckets[at/16]; idle > QuietTime && bits.OnesCount16(b.used&^b.halfOpen) >= crowded {
			t.recent.remove(at)
		}
	case s&confirmed != 0:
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
		case !o.stored:
			t.recent.set(o.from, e.state&^(pending|ageBits))
		case (e.state^o.state)&valueBits != 0:
			t.recent.set(o.from, e.state&^pending|stale)
		default:
			if e.seen != o.seen {
				t.activity.marks[classOf(&e.key, e.state)].mark(t.secret.hash(&e.key))
			}
			t.recent.remove(o.from)
		}
	}
}
