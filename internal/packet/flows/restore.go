package flows

import (
	"cmp"
	"slices"

	"github.com/weir-lb/weir/efd"
)

// keptBatch is the most flows for which the writer keeps its working space.
const keptBatch = 1 << 14

// Restore enters flows from an earlier run in the EFD table, beside running lcores
// and the writer. A flow that is served here keeps its backend; a known one is kept from expiring.
// The writer waits meanwhile, but each flow costs much less in a large batch than in a small one.
// If room runs out, the flows of the highest priority have it.
//
// If a backend was removed after the version removal, an id may have changed hands: it then does
// nothing and reports false.
func (s *Store) Restore(flows []Flow, removal uint64, now Millis) (Restored, bool) {
	return s.enter(flows, removal, now, 0)
}

// Adopt is Restore for the flows of another node, in the order in which that node sent them.
// Shared is set on those that it had sent before.
func (s *Store) Adopt(flows []Flow, removal uint64, now Millis) (Restored, bool) {
	return s.enter(flows, removal, now, shared)
}

// enter is Restore, or with the flag shared, Adopt.
func (s *Store) enter(flows []Flow, removal uint64, now Millis, flag note) (r Restored, ok bool) {
	ok = true
	s.whileOpen(func() {
		rules, empty := s.currentRules(), s.table.Len() == 0
		if ok = rules.Removal <= removal; !ok {
			return
		}
		b := &s.restoring
		if b.reset(); len(flows) > keptBatch {
			n := len(flows)
			b = &batch{keys: make([]Key, 0, n), values: make([]uint32, 0, n), notes: make([]uint32, 0, n)}
		}
		if flag != shared && len(flows) > s.capacity-s.table.Len() {
			flows = byPriority(flows, rules, now)
		}
		for i := range flows {
			f := &flows[i]
			value := f.value()
			switch {
			case rules.owner(f.Backend) == 0:
				r.Gone++
			// Restarts that come faster than sweeps would otherwise keep a flow for ever.
			case f.Idle >= rules.timeout(classOf(&f.Key, value), value) && (flag != shared || !s.endsLate(f)):
				r.Expired++
			case !s.admit(f, flag, rules, now):
				r.Known++
			default:
				b.add(&f.Key, uint32(value)^checkWord(s.secret.hash(&f.Key)), f.note(now)|adopted|unsettled|flag)
			}
		}
		if !empty {
			s.makeRoom(b, now)
		}
		s.table.UpdateBatch(packed(b.keys), b.values, b.notes, b.outcomes)
		if !empty {
			s.logChanges(b.keys)
		}
		for i, o := range slices.Backward(b.outcomes) { // the last traces to be written last longest
			if o == efd.Failed {
				r.NoRoom++
				key, n := &b.keys[i], note(b.notes[i])
				value := state(b.values[i] ^ checkWord(s.secret.hash(key)))
				s.lose(key, value, n, n.time()-noteStep+1, now)
			}
		}
		r.Entered = len(b.keys) - r.NoRoom
		s.totals.FailedInserts += uint64(r.NoRoom)
		s.settleAll(b.keys, empty && len(b.keys) > keptBatch)
	})
	return r, ok
}

// byPriority returns the flows with the highest priority first, and otherwise in their order.
func byPriority(flows []Flow, rules *Rules, now Millis) []Flow {
	of := make([]priority, len(flows))
	for i := range flows {
		f := &flows[i]
		n := f.note(now)
		if service := rules.service(f.value()); service != nil && service.Placer.Place(&f.Key) != f.Backend {
			n |= displaced
		}
		of[i] = priorityOf(f.value(), n)
	}
	sorted := make([]Flow, 0, len(flows))
	for p := priorities; p > 0; p-- {
		for i := range flows {
			if of[i] == p-1 {
				sorted = append(sorted, flows[i])
			}
		}
	}
	return sorted
}

// makeRoom evicts for the new flows of a batch that the table's free space does not cover.
func (s *Store) makeRoom(b *batch, now Millis) {
	room := s.capacity - s.table.Len()
	if room >= len(b.keys) {
		return
	}
	s.beginEviction(now)
	planned := 0
	for i := range b.keys {
		key := &b.keys[i]
		if _, known := s.table.Get(key.bytes()); known {
			continue
		}
		if room--; room >= 0 || !s.planRoom(key, state(b.values[i]^checkWord(s.secret.hash(key))), note(b.notes[i])) {
			continue
		}
		if planned++; planned%workLimit == 0 {
			s.evictPlanned(now)
			s.beginEviction(now)
		}
	}
	s.evictPlanned(now)
}

func (f *Flow) value() state {
	switch {
	case !f.Closed || !f.Key.isTCP():
		return state(f.Backend)
	case f.Reset:
		return state(f.Backend) | closeBits
	}
	return state(f.Backend) | closed
}

func (f *Flow) note(now Millis) note {
	n := noteAt(now - f.Idle).raise(cmp.Or(f.Rank, Conversation))
	if f.MidStream {
		n |= noHandshake
	}
	if f.Closed && f.Idle >= QuietTime {
		return n
	}
	return n | counted
}

func (s *Store) isRecent(key *Key) bool {
	_, ok := s.findRecent(key)
	return ok
}

// settleAll counts what a batch left in the table. Reading that back stays right when a write
// failed or a key came twice.
func (s *Store) settleAll(keys []Key, wholeTable bool) {
	if wholeTable {
		for e := range s.table.All() {
			s.settle(e)
		}
		return
	}
	for i := range keys {
		if e, ok := s.table.Get(keys[i].bytes()); ok {
			s.settle(e)
		}
	}
}

func (s *Store) settle(e efd.Entry) {
	if n, key := note(*e.Note), keyOf(e.Key); n&unsettled != 0 {
		*e.Note = uint32(n &^ unsettled)
		s.tally(&key, state(e.Value^checkWord(s.secret.hash(&key))), n, 1)
	}
}
