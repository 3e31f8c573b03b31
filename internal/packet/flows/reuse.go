package flows

// A SYN on a known tuple may be a new connection, a late copy of the old one's SYN, or a stray.
// So it is only a proposal: it goes where a new flow would, and the flow follows it only if the
// next segment continues its sequence number.

// latestProposal stands in for a sequence number, in the record that a RST looks for.
const latestProposal = golden >> 32

// reuse handles such a SYN. The burst has the backend that a new flow would get.
func (t *Tracker) reuse(b *Burst, i int, at slot, old state) {
	hash, key, pick := b.Hashes[i], &b.Keys[i], b.Backends[i]
	switch {
	case old&closed != 0 && pick == None:
		return
	case old&closed != 0 && pick == old.backend():
		t.counts.HRW++
		t.move(b, i, at, old)
		return
	case pick != old.backend():
		seq, payload := b.Segments.Segment(i)
		if first, again := t.findSYN(hash, seq, 1, b.Services[i]); again && (old&closed == 0 || first&proposed != 0) {
			pick = first.backend()
		}
		if pick != None && pick != old.backend() && t.propose(b, i, at, old) {
			if t.noteSYN(hash, seq, state(pick)|proposed); payload > 0 {
				t.noteSYN(hash, seq+payload, state(pick)|proposed) // TCP Fast Open, if the server takes the data
			}
			t.noteSYN(hash, latestProposal, state(pick)|proposed)
			b.Backends[i] = pick
			t.counts.HRW++
			return
		}
	}
	b.Backends[i] = old.backend()
	if t.countHit(at); at == noSlot {
		t.activity.marks[classOf(key, old)].mark(hash)
	} else {
		t.recent.at(at).seen = t.now
	}
}

// reuseEvicted is reuse for an open flow that only one of the writer's overflow tables knows. It reports whether there was one.
func (t *Tracker) reuseEvicted(b *Burst, i int, service *Service) bool {
	const openKinds = 1<<KindSilent | 1<<KindConversation | 1<<kindMidStream
	clock := clockOf(service.traceTimeout)
	for _, o := range t.store.overflows[:writerOverflows] {
		if !service.losses[o.index].any.isWithin(service.traceTimeout, t.now) {
			continue
		}
		found, ok := o.lines.find(b.Hashes[i], o.kinds&openKinds, b.Services[i], clock, t.rules, t.now)
		if !ok || t.rules.owner(found.backend()) != b.Services[i] {
			continue
		}
		at := t.insert(b.Hashes[i], &b.Keys[i], found.state()|traced)
		if at != noSlot {
			t.overflow.flows[found.backend()].add(clock, found.stamp(), -1)
			t.reuse(b, i, at, found.state()&valueBits)
		}
		return at != noSlot
	}
	return false
}

// propose makes the flow's next segments take the slow path. It reports false if there is no room for that.
func (t *Tracker) propose(b *Burst, i int, at slot, old state) bool {
	if at == noSlot {
		return t.insert(b.Hashes[i], &b.Keys[i], old|override|tallied|proposed) != noSlot
	}
	e := t.recent.at(at)
	e.seen = t.now
	t.recent.set(at, e.state|proposed)
	return true
}

// decide returns the state of a proposed flow as this segment finds it: moved, still waiting, or as it was.
func (t *Tracker) decide(b *Burst, i int, s state) state {
	seq, _ := b.Segments.Segment(i)
	// The SYN takes up one number. After a close there is little to lose, so the SYN's own passes too.
	last, slack := seq-1, uint32(0)
	if s&closed != 0 {
		last, slack = seq, 1
	}
	if syn, ok := t.findSYN(b.Hashes[i], last, slack, b.Services[i]); ok && syn&proposed != 0 {
		return s.moved() | confirmed | syn&idBits
	}
	if s&closed != 0 || b.Events[i]&Closes != 0 {
		return s // what is left of the old connection says nothing about the new one
	}
	return s &^ proposed
}

// resetTarget is the backend for a RST of a closed flow with a proposal. The proposed one may hold an older
// connection on this port, and refuses the SYN until the client's RST has reached it.
func (t *Tracker) resetTarget(b *Burst, i int, s state) uint32 {
	if syn, ok := t.findSYN(b.Hashes[i], latestProposal, 0, b.Services[i]); ok {
		return syn.backend()
	}
	return s.backend()
}

func synCheck(hash uint64, seq uint32) uint32 { return uint32(Mix(hash^uint64(seq), golden)) }

// noteSYN records a SYN's backend, with the bit proposed if it came on a known tuple.
func (t *Tracker) noteSYN(hash uint64, seq uint32, s state) {
	t.syns.of(hash).push(uint32(s) ^ synCheck(hash, seq))
}

// findSYN is the record of the flow's newest SYN whose sequence number was seq or seq - slack.
func (t *Tracker) findSYN(hash uint64, seq, slack uint32, service uint16) (state, bool) {
	checks := [2]uint32{synCheck(hash, seq), synCheck(hash, seq-slack)}
	for _, word := range t.syns.of(hash) {
		for _, check := range checks {
			if s := state(word ^ check); t.rules.owner(uint32(s&^proposed)) == service {
				return s, true
			}
		}
	}
	return 0, false
}
