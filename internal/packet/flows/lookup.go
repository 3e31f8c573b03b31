package flows

// lookUp names the backend of a packet whose flow is known and may stay, and notes what the packet does to it.
func (t *Tracker) lookUp(b *Burst, i int) bool {
	hash, key, event := b.Hashes[i], &b.Keys[i], b.Events[i]
	at, s := t.recent.find(hash, key, b.hints[i]), state(b.values[i])
	if at != noSlot {
		s = t.recent.at(at).state & valueBits
	}
	if t.rules.owner(uint32(s&^closed)) != b.Services[i] || s&closed != 0 && event&Opens != 0 {
		return false
	}
	b.Backends[i] = s.backend()
	if at != noSlot {
		t.counts.Recent++
		t.advance(at, event)
		return true
	}
	t.counts.EFD++
	if event&Related == 0 {
		t.activity.marks[classOf(key, s)].mark(hash)
	}
	if event&Closes != 0 && s&closed == 0 && t.recent.insert(hash, key, s|closed|confirmed|stale|tallied, t.now) {
		b.hintFlow(i, lookAgain)
		t.insertEarly(hash, key)
	}
	return true
}

// insertEarly requests the insert of an override that was just inserted, if its bucket is crowded. Overrides cannot be
// evicted, so many flows closing or moving at once would leave no room for new ones.
func (t *Tracker) insertEarly(hash uint64, key *Key) {
	if t.recent.isCrowded(slot(t.recent.home(hash) * 16)) {
		t.requestInsert(t.recent.find(hash, key, 0))
	}
}

// advance notes another packet of a recent flow.
func (t *Tracker) advance(at slot, event Event) {
	if event&Related != 0 {
		return
	}
	e := t.recent.at(at)
	e.seen = t.now
	s := e.state
	if event&Opens == 0 {
		s |= confirmed
	}
	if event&Closes != 0 {
		s |= closed
	}
	if s == e.state {
		return
	}
	t.recent.set(at, s)
	if s&(closed|pending) == 0 && t.recent.isCrowded(at) {
		t.requestInsert(at)
	}
}

// start remembers the pick for a flow that is not in the recent table, if there is room.
func (t *Tracker) start(b *Burst, i int, s state) bool {
	if b.Backends[i] == None {
		return false
	}
	t.counts.HRW++
	if b.Events[i]&Related != 0 {
		return false
	}
	if t.recent.insert(b.Hashes[i], &b.Keys[i], s|firstState(b, i), t.now) {
		return true
	}
	t.counts.Untracked++
	return false
}

func firstState(b *Burst, i int) state {
	s := state(b.Backends[i])
	if b.Events[i]&Closes != 0 {
		s |= closed
	}
	if b.Events[i]&Opens == 0 && !b.Keys[i].isUDP() {
		s |= midStream
	}
	return s
}

// replace gives the pick to a packet that lookUp refused: its tuple is being reused, its backend
// is gone, or its flow is new after all.
func (t *Tracker) replace(b *Burst, i int) {
	if at := t.recent.find(b.Hashes[i], &b.Keys[i], 0); at != noSlot {
		t.replaceRecent(b, i, at)
		return
	}
	old := state(b.values[i])
	owner := t.rules.owner(uint32(old &^ closed))
	switch {
	case owner&^Down != b.Services[i]:
		t.start(b, i, 0)
	case b.Events[i]&Opens == 0:
		if t.start(b, i, stale|confirmed|old&closed) {
			t.insertEarly(b.Hashes[i], &b.Keys[i])
		}
	case !t.start(b, i, stale) && owner&Down == 0 && b.Backends[i] != None:
		// With no room for an override, the packets that follow will get the old answer.
		b.Backends[i] = old.backend()
		t.activity.marks[ClosedTCP].mark(b.Hashes[i])
	}
}

func (t *Tracker) replaceRecent(b *Burst, i int, at slot) {
	if b.Backends[i] == None {
		return
	}
	t.counts.HRW++
	e, event := t.recent.at(at), b.Events[i]
	switch {
	case event&Related != 0:
	case event&Opens != 0:
		e.seen = t.now
		t.recent.set(at, e.state&(stale|pending)|firstState(b, i))
	default:
		t.recent.set(at, e.state&^(idBits|tallied)|state(b.Backends[i]))
		t.advance(at, event)
	}
}
