package flows

import (
	"github.com/weir-lb/weir/efd"
	"github.com/weir-lb/weir/internal/packet/offheap"
)

// A period is a stretch of time in which lcores mark the busy flows of one class.
type period struct {
	began Millis
	spare []uint64 // all zeroes, but for the sweep that is reading it
}

// A sweep walks the table to remove the flows of removed backends, and those that have been idle
// too long by the marks of the periods that just ended.
type sweep struct {
	running bool
	cursor  int
	version uint64 // of the rules when it began
	rules   *Rules
	marks   [Classes]marks // no words for a class whose period goes on
	// The periods ended at ended. By settled, every lcore had stopped marking them.
	ended, settled Millis
	waiting        bool
}

func (s *Store) startPeriods() {
	var a activity
	for c := range Classes {
		n := markWords(c, s.capacity)
		words := offheap.Slice[uint64](&s.arena, 2*n, offheap.AnyNode)
		if words != nil {
			a.marks[c], s.periods[c].spare = marks{words[:n], s.random.Uint64() | 1}, words[n:]
		}
	}
	s.activity.Store(&a)
}

// periodOf makes two periods a little longer than the timeout. Closed flows are looked at more
// often, so that a drain soon sees them fall quiet.
func (s *Store) periodOf(c Class, r *Rules) Millis {
	half := r.Timeouts[c]/2 + 2*noteStep
	if c == ClosedTCP {
		return min(half, max(QuietTime/2, Millis(s.capacity/4096)))
	}
	return half
}

// expire does a part of a sweep, and reports whether it could do more at once.
func (s *Store) expire(now Millis) bool {
	w := &s.sweep
	if !w.running && !s.beginSweep(now) {
		return false
	}
	if w.waiting {
		for _, t := range s.trackers {
			if t.epoch.Load() != s.activity.Load().epoch {
				return false
			}
		}
		w.waiting, w.settled = false, now
	}
	s.batch.reset()
	w.rules = s.rules.Load() // flows of backends added meanwhile are no orphans
	w.cursor = s.table.Scan(w.cursor, workLimit, s.checkExpiry)
	s.table.DeleteBatch(packed(s.batch.keys))
	if w.cursor == 0 {
		for _, m := range w.marks {
			clear(m.words)
		}
		s.purged.Store(w.version)
		w.running = false
	}
	return w.running
}

// beginSweep ends the periods that are over, and reports whether there is reason to sweep.
func (s *Store) beginSweep(now Millis) bool {
	rules, next := s.rules.Load(), *s.activity.Load()
	w := sweep{version: rules.Version, ended: now}
	for c := range Classes {
		p := &s.periods[c]
		if s.sizes[c] == 0 {
			p.began = now
		} else if now.Since(p.began) >= s.periodOf(c, rules) {
			w.marks[c], next.marks[c] = next.marks[c], marks{p.spare, s.random.Uint64() | 1}
			*p, w.waiting = period{now, w.marks[c].words}, true
		}
	}
	if w.waiting {
		s.activity.Store(&activity{next.epoch + 1, next.marks})
	}
	w.running = w.waiting || rules.Removal > s.purged.Load()
	s.sweep = w
	return w.running
}

// checkExpiry adds a flow to the batch if it must go.
func (s *Store) checkExpiry(e efd.Entry) {
	w, key := &s.sweep, keyOf(e.Key)
	hash := s.secret.hash(&key)
	value, before := state(e.Value^checkWord(hash)), note(*e.Note)
	c := classOf(&key, value)
	after, idle := before, w.ended.Since(before.time())
	switch {
	case w.rules.owner(value.backend()) == 0:
		s.discard(&key, value, before)
	case w.marks[c].words == nil:
	case w.marks[c].has(hash):
		if w.settled.Since(before.time()) > 0 {
			after = noteAt(w.settled) | before&shared
		}
		after = after&^adopted | counted
	case idle >= w.rules.Timeouts[c]:
		// A packet since the period ended was sent to this backend, so the next must go there too.
		if s.activity.Load().marks[c].has(hash) {
			break
		}
		s.totals.Expired++
		s.discard(&key, value, before)
	case c == ClosedTCP && idle >= QuietTime:
		after &^= counted
	}
	if after != before {
		s.flows[value.backend()] += uint32(after&counted) - uint32(before&counted)
		*e.Note = uint32(after)
	}
}

func (s *Store) discard(key *Key, value state, n note) {
	s.tally(key, value, n, -1)
	s.batch.keys = append(s.batch.keys, *key)
}
