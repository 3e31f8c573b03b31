package flows

import "github.com/weir-lb/weir/efd"

// keptBatch is the most flows for which the writer keeps its working space.
const keptBatch = 1 << 14

// Restore enters flows from an earlier run in the EFD table, beside running lcores
// and the writer. A flow that is served here keeps its backend; a known one is kept from expiring.
// The writer waits meanwhile, but each flow costs much less in a large batch than in a small one.
// If room runs out, the earlier flows have it.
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
		rules, empty := s.rules.Load(), s.table.Len() == 0
		if ok = rules.Removal <= removal; !ok {
			return
		}
		b := &s.batch
		if b.reset(); len(flows) > keptBatch {
			n := len(flows)
			b = &batch{keys: make([]Key, 0, n), values: make([]uint32, 0, n), notes: make([]uint32, 0, n)}
		}
		for i := range flows {
			f := &flows[i]
			value := f.value()
			// Restarts that come faster than sweeps would otherwise keep a flow for ever.
			expired := f.Idle >= rules.Timeouts[classOf(&f.Key, value)]
			switch {
			case rules.owner(f.Backend) == 0:
				r.Gone++
			case expired && (flag != shared || !s.endsLate(f)):
				r.Expired++
			case !s.admit(f, flag, rules, now):
				r.Known++
			default:
				b.keys, b.notes = append(b.keys, f.Key), append(b.notes, uint32(f.note(now)|adopted|unsettled|flag))
				b.values, b.outcomes = append(b.values, uint32(value)^checkWord(s.secret.hash(&f.Key))), append(b.outcomes, 0)
			}
		}
		s.table.UpdateBatch(packed(b.keys), b.values, b.notes, b.outcomes)
		for _, o := range b.outcomes {
			if o == efd.Failed {
				r.NoRoom++
			}
		}
		r.Entered = len(b.keys) - r.NoRoom
		s.totals.FailedInserts += uint64(r.NoRoom)
		s.settleAll(b.keys, empty && len(b.keys) > keptBatch)
	})
	return r, ok
}

func (f *Flow) value() state {
	if f.Closed && !f.Key.isUDP() {
		return state(f.Backend) | closed
	}
	return state(f.Backend)
}

func (f *Flow) note(now Millis) note {
	if f.Closed && f.Idle >= QuietTime {
		return noteAt(now - f.Idle)
	}
	return noteAt(now-f.Idle) | counted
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
