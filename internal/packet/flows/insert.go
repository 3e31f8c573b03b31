package flows

import "github.com/weir-lb/weir/efd"

// workLimit is the most flows that one call of Work stores from an lcore, or sweeps.
const workLimit = 4096

// A batch is the writer's working space.
type batch struct {
	keys          []Key
	values, notes []uint32
	outcomes      []efd.Outcome
	writes        []write
}

// A write is the rest of what is known about a flow in a batch.
type write struct {
	index         int // of its request
	value, before state
	noteBefore    note
	existed       bool
}

func (b *batch) reset() {
	b.keys, b.values, b.notes = b.keys[:0], b.values[:0], b.notes[:0]
	b.outcomes, b.writes = b.outcomes[:0], b.writes[:0]
}

// promote answers one lcore's requests, and reports whether it left any.
func (s *Store) promote(h *requestRing, now Millis) bool {
	requests := h.waiting(workLimit)
	if len(requests) == 0 {
		return false
	}
	s.storeAll(requests, now)
	h.answered.Add(uint32(len(requests)))
	return len(h.waiting(1)) > 0
}

// storeAll enters flows, which must differ, in the EFD table and sets the requests' answers.
func (s *Store) storeAll(requests []insertRequest, now Millis) {
	rules, b := s.rules.Load(), &s.batch
	b.reset()
	for i := range requests {
		if rules.owner(requests[i].state.backend()) != 0 {
			s.prepare(&requests[i], i, rules, now)
		}
	}
	s.table.UpdateBatch(packed(b.keys), b.values, b.notes, b.outcomes)
	for i, w := range b.writes {
		if b.outcomes[i] == efd.Failed {
			s.totals.FailedInserts++
			continue
		}
		if w.existed {
			s.tally(&b.keys[i], w.before, w.noteBefore, -1)
		} else {
			s.totals.Promoted++
		}
		if w.noteBefore&shared != 0 && w.value != w.before {
			s.noteChange(&b.keys[i], w.before, now)
		}
		s.tally(&b.keys[i], w.value, note(b.notes[i]), 1)
		requests[w.index].stored = true
	}
}

func (s *Store) prepare(o *insertRequest, index int, rules *Rules, now Millis) {
	check := checkWord(s.secret.hash(&o.key))
	w := write{index: index, value: o.state & valueBits}
	if e, ok := s.table.Get(o.key.bytes()); ok {
		w.existed, w.before, w.noteBefore = true, state(e.Value^check), note(*e.Note)
		// Packets of one flow can reach two lcores. The first to store it decides.
		if o.state&stale == 0 && w.before&closed == 0 && rules.owner(w.before.backend()) == rules.owner(w.value.backend())&^Down {
			w.value = w.before | w.value&closed
		}
	}
	b := &s.batch
	b.keys, b.values = append(b.keys, o.key), append(b.values, uint32(w.value)^check)
	b.notes, b.outcomes = append(b.notes, uint32(noteAt(now)|counted|w.noteBefore&shared)), append(b.outcomes, 0)
	b.writes = append(b.writes, w)
}
