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
	request       *insertRequest
	value, before state
	noteBefore    note
	existed       bool
}

func (b *batch) reset() {
	b.keys, b.values, b.notes = b.keys[:0], b.values[:0], b.notes[:0]
	b.outcomes, b.writes = b.outcomes[:0], b.writes[:0]
}

func (b *batch) add(key *Key, value uint32, n note) {
	b.keys, b.values = append(b.keys, *key), append(b.values, value)
	b.notes, b.outcomes = append(b.notes, uint32(n)), append(b.outcomes, 0)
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
	rules, waiting := s.currentRules(), s.waiting[:0]
	for i := range requests {
		if rules.owner(requests[i].state.backend()) != 0 {
			waiting = append(waiting, &requests[i])
		}
	}
	s.waiting = waiting
	// An eviction can fall short, because it finds flows to rank higher than the counts said.
	for rounds := priorities; ; rounds-- {
		if waiting = s.storeWhatFits(waiting, now); len(waiting) == 0 {
			return
		}
		s.beginEviction(now)
		hopeful := waiting[:0]
		for _, r := range waiting {
			if rounds > 0 && s.planRoom(&r.key, r.state, r.state.note(&r.key)|counted) {
				hopeful = append(hopeful, r)
			} else {
				s.refuse(r, now)
			}
		}
		waiting = hopeful
		s.evictPlanned(now)
	}
}

// storeWhatFits returns the new flows for which the table or their service has no room.
func (s *Store) storeWhatFits(requests []*insertRequest, now Millis) (left []*insertRequest) {
	b, room := &s.batch, s.capacity-s.table.Len()
	b.reset()
	left = requests[:0]
	for _, r := range requests {
		check := checkWord(s.secret.hash(&r.key))
		w := s.prepare(r, check)
		switch {
		case w.existed:
			s.tally(&r.key, w.before, w.noteBefore, -1)
		case room == 0 || s.isAtLimit(r.state):
			left = append(left, r)
			continue
		default:
			room--
		}
		n := r.state.note(&r.key).at(now) | counted
		if w.existed {
			n = n.merge(w.noteBefore) | w.noteBefore&shared
		}
		s.tally(&r.key, w.value, n, 1)
		b.add(&r.key, uint32(w.value)^check, n)
		b.writes = append(b.writes, w)
	}
	s.table.UpdateBatch(packed(b.keys), b.values, b.notes, b.outcomes)
	for i := range b.writes {
		s.finish(&b.writes[i], b.outcomes[i], note(b.notes[i]), now)
	}
	return left
}

func (s *Store) prepare(r *insertRequest, check uint32) write {
	w := write{request: r, value: r.state & valueBits}
	if e, ok := s.table.Get(r.key.bytes()); ok {
		w.existed, w.before, w.noteBefore = true, state(e.Value^check), note(*e.Note)
		// Packets of one flow can reach two lcores. The first to store it decides.
		if r.state&stale == 0 && w.before&closed == 0 && s.counts.rules.ownerOf(w.before) == s.counts.rules.ownerOf(w.value)&^Down {
			w.value = w.before | w.value&closeBits
		}
	}
	return w
}

// finish answers a request that was in a batch.
func (s *Store) finish(w *write, outcome efd.Outcome, n note, now Millis) {
	key := &w.request.key
	if outcome == efd.Failed {
		if s.tally(key, w.value, n, -1); w.existed {
			s.tally(key, w.before, w.noteBefore, 1)
			s.totals.FailedInserts++
		} else {
			s.refuse(w.request, now)
		}
		return
	}
	if w.request.state&traced != 0 {
		s.erase(key, w.value, now)
	}
	if w.request.answer = stored; !w.existed {
		s.totals.Promoted++
	} else if w.value != w.before {
		s.changeLog.add(s.secret.hash(key))
	}
	switch {
	case w.noteBefore&shared != 0 && w.value != w.before:
		s.noteChange(key, w.before, now)
	case w.value&closed != 0 && w.before&closed == 0:
		s.noteClose(key, w.value)
	}
}

func (s *Store) refuse(r *insertRequest, now Millis) {
	r.answer = refused
	s.totals.FailedInserts++
	if r.state&traced != 0 {
		s.erase(&r.key, r.state, now) // the flow is in its recent table until the answer is reaped
	}
	s.lose(&r.key, r.state&valueBits, r.state.note(&r.key), now, now)
}
