package flows

import (
	"sync/atomic"

	"github.com/weir-lb/weir/efd"
)

// ScanSlice is the most flows that a scan copies while it holds the writer up.
const ScanSlice = 2048

// A Scan is working space for walking the tables. Reusing one avoids garbage.
type Scan struct {
	flows []Flow
	// shadowed is the recent flows, which override the EFD table.
	shadowed map[Key]struct{}
}

// Walk passes the flows to visit, a slice at a time, beside running lcores and the writer. It
// misses no flow that lasts throughout, because it takes the tables in the order that flows do.
// It reports whether it reached the end, which visit prevents by returning false, as does Close.
func (w *Scan) Walk(s *Store, now Millis, visit func([]Flow) bool) bool {
	if w.shadowed == nil {
		w.flows, w.shadowed = make([]Flow, 0, ScanSlice), map[Key]struct{}{}
	}
	clear(w.shadowed)
	slice := func(fill func()) bool {
		w.flows = w.flows[:0]
		return s.whileOpen(fill) && (len(w.flows) == 0 || visit(w.flows))
	}
	const step = ScanSlice / ways
	for _, t := range s.trackers {
		r := &t.recent
		for first := 0; first < len(r.buckets); first += step {
			if !slice(func() {
				s.eachIn(r, first, min(first+step, len(r.buckets)), func(e *entry) { w.addRecent(s, e, now) })
			}) {
				return false
			}
		}
	}
	for cursor := 0; ; {
		if !slice(func() {
			cursor = s.table.Scan(cursor, ScanSlice, func(e efd.Entry) { w.addStored(s, e, now) })
		}) {
			return false
		}
		if cursor == 0 {
			return true
		}
	}
}

func (w *Scan) addRecent(s *Store, e *entry, now Millis) {
	if _, seen := w.shadowed[e.key]; seen {
		return
	}
	if !e.state.isHalfOpen() || e.state&stale != 0 {
		w.shadowed[e.key] = struct{}{}
	}
	f := e.flow(now)
	f.Shared = s.isShared(e)
	w.flows = append(w.flows, f)
}

func (w *Scan) addStored(s *Store, e efd.Entry, now Millis) {
	if _, seen := w.shadowed[keyOf(e.Key)]; !seen {
		w.flows = append(w.flows, s.stored(e, now))
	}
}

// whileOpen runs f as the writer, unless the tables are gone.
func (s *Store) whileOpen(f func()) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if !s.freed {
		f()
	}
	return !s.freed
}

func (e *entry) flow(now Millis) Flow {
	t := e.state.traits()
	t.Idle, t.Rank, t.Young = now.Since(e.seen), e.state.rank(), true
	t.Unconfirmed, t.HalfOpen = e.state&confirmed == 0, e.state.isHalfOpen()
	t.MidStream = e.state.isMidStream(&e.key) && e.state&(closed|stale) == 0
	if e.state&stale != 0 {
		t.Rank = UnknownRank // the EFD table has it
	}
	return Flow{e.key, e.state.backend(), t}
}

// stored decodes an entry of the EFD table. One that is marked was active at some time since its
// note was written, which may have been just now.
func (s *Store) stored(e efd.Entry, now Millis) Flow {
	key := keyOf(e.Key)
	hash := s.secret.hash(&key)
	value := state(e.Value ^ checkWord(hash))
	n := note(*e.Note)
	f := Flow{key, value.backend(), value.traits()}
	f.Shared, f.Rank, f.MidStream = n&shared != 0, n.rank(), n&noHandshake != 0 && !f.Closed
	if !s.marked(classOf(&key, value), hash) {
		f.Idle, f.Copy = now.Since(n.time()), f.Shared && n&adopted != 0
	} else {
		f.Rank = n.credit(&key).rank()
	}
	return f
}

func (s *Store) marked(c Class, hash uint64) bool {
	ended := &s.sweep.marks[c]
	return s.activity.Load().marks[c].has(hash) || s.sweep.running && ended.words != nil && ended.has(hash)
}

// findRecent copies a flow's entry out of whichever recent table has it.
func (s *Store) findRecent(key *Key) (entry, bool) {
	hash := s.secret.hash(key)
	for _, t := range s.trackers {
		if atomic.LoadUint64(&t.counts.Size) == 0 {
			continue
		}
		if at := t.recent.find(hash, key, 0); at != noSlot {
			if e := *t.recent.at(at); e.key == *key {
				return e, true
			}
		}
	}
	return entry{}, false
}
