package flows

import (
	"github.com/weir-lb/weir/efd"
	"github.com/weir-lb/weir/internal/packet/offheap"
)

// bareInterval is the time between sweeps while some TCP flows have the lowest rank.
const bareInterval Millis = 10_000

// A period is a stretch of time in which lcores mark the busy flows of one class.
type period struct {
	began Millis
	spare []uint64 // all zeroes, but for the sweep that is reading it
}

// A sweep walks the table. It removes the flows of removed backends and those that have been idle
// too long, and raises the rank of those that were marked in the periods that just ended.
type sweep struct {
	running bool
	cursor  int
	version uint64         // of the rules when it began
	marks   [Classes]marks // no words for a class whose period goes on
	// The periods ended at ended. By settled, every lcore had stopped marking them.
	ended, settled Millis
	waiting        bool
	// previous is when the sweep before this one began.
	previous Millis

	key Key // of the flow in hand; on the stack it would escape
	// clients is the entries that persistence lacks, and clientKeys their keys.
	clients    []insertRequest
	clientKeys map[Key]struct{}
}

func (s *Store) startPeriods() {
	var a activity
	for c := range Classes {
		n, allocate := markWords(c, s.capacity), offheap.Slice[uint64]
		if c == Clients {
			allocate = offheap.Sparse[uint64] // most sites have none
		}
		if words := allocate(&s.arena, 2*n, offheap.AnyNode); words != nil {
			a.marks[c], s.periods[c].spare = marks{words[:n], s.random.Uint64() | 1}, words[n:]
		}
	}
	s.activity.Store(&a)
}

// periodOf makes two periods a little longer than the timeout. Closed flows are looked at more
// often, so that a drain soon sees them fall quiet, and clients so that persistence ends on time.
func (s *Store) periodOf(c Class, r *Rules) Millis {
	half := r.Timeouts[c]/2 + noteStep
	switch c {
	case ClosedTCP:
		return min(half, max(QuietTime/2, Millis(s.capacity/4096)))
	case Clients:
		return max(r.Timeouts[c]/8, noteStep, Millis(s.table.Len()/1024))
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
	w.cursor = s.table.Scan(w.cursor, workLimit, s.review)
	s.deleteBatch()
	if len(w.clients) > 0 {
		s.storeAll(w.clients, now)
		w.clients = w.clients[:0]
		clear(w.clientKeys)
	}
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
	rules, next, w := s.counts.rules, *s.activity.Load(), &s.sweep
	persists := rules.Timeouts[Clients] > 0 && s.table.Len() > 0
	// Evictions go by age, which is known only to the period. So periods shorten as a full table turns over.
	turnedOver := s.pressure > s.capacity/4
	var ended [Classes]marks
	waiting := false
	for c := range Classes {
		p := &s.periods[c]
		if s.counts.classes[c] == 0 && (c != Clients || !persists) {
			p.began = now
		} else if turnedOver || now.Since(p.began) >= s.periodOf(c, rules) {
			ended[c], next.marks[c] = next.marks[c], marks{p.spare, s.random.Uint64() | 1}
			*p, waiting = period{now, ended[c].words}, true
		}
	}
	if waiting {
		s.activity.Store(&activity{next.epoch + 1, next.marks})
	}
	if turnedOver {
		s.pressure = 0
	}
	purged := s.purged.Load()
	if !waiting && rules.Removal <= purged && (!persists || rules.Reload <= purged) && (s.counts.bare == 0 || now.within(w.ended, bareInterval)) {
		return false
	}
	w.running, w.waiting, w.marks, w.version = true, waiting, ended, rules.Version
	w.previous, w.ended = w.ended, now
	return true
}

// review updates a flow's note, or adds the flow to the batch if it must go.
func (s *Store) review(e efd.Entry) {
	w, rules := &s.sweep, s.counts.rules
	w.key = keyOf(e.Key)
	key, n := &w.key, note(*e.Note)
	hash := s.secret.hash(key)
	value := state(e.Value ^ checkWord(hash))
	c, service := classOf(key, value), rules.service(value)
	if service == nil {
		s.discard(key, value, n)
		return
	}
	idle, ended := w.ended.Since(n.time()), w.marks[c].words != nil
	switch {
	case ended && w.marks[c].has(hash):
		if n = n.credit(key); w.settled.Since(n.time()) > 0 {
			n = n.at(w.settled)
		}
	case ended && s.hasExpired(c, n, service):
		// A packet since the period ended was sent to this backend, so the next must go there too.
		if !s.activity.Load().marks[c].has(hash) {
			s.totals.Expired++
			if value&reset != 0 && n.rank() >= Silent {
				// The RST may have been a stray, and a flood can push the lcore's trace out.
				s.overflows[weakOverflow].add(hash, key, value, KindClosed, n.time(), rules, w.ended)
				service.losses[weakOverflow].resets.extend(w.ended, service.traceTimeout)
			}
			s.discard(key, value, n)
			return
		}
	case ended && c == ClosedTCP && idle >= QuietTime:
		n &^= counted
	case c == OpenTCP && n.rank() == Unconfirmed:
		if s.activity.Load().marks[c].has(hash) {
			n = n.credit(key)
		} else if idle >= bareTime {
			n &^= counted
		}
	}
	if ended {
		n &^= credited
	}
	if w.version != s.purged.Load() {
		n &^= displaced // the weights have changed
	}
	if s.setNote(key, value, e.Note, n); service.Persistence > 0 && c != Clients {
		s.keepClient(key, value, n, service, w.ended)
	}
}

// hasExpired judges a flow that was not marked in the period that ended.
func (s *Store) hasExpired(c Class, n note, service *Service) bool {
	if c == Clients {
		// This sweep may not have reached the client's flows yet, but the last one did.
		return s.sweep.previous.Since(n.time()) >= service.Persistence
	}
	return s.sweep.ended.Since(n.time()) >= s.counts.rules.Timeouts[c]
}

func (s *Store) discard(key *Key, value state, n note) {
	s.tally(key, value, n, -1)
	s.batch.keys = append(s.batch.keys, *key)
}
