package flows

// lookUp names the backend of a packet whose flow is known and may stay, and notes what the packet does to it.
func (t *Tracker) lookUp(b *Burst, i int) bool {
	hash, key, event := b.Hashes[i], &b.Keys[i], b.Events[i]
	at, value := t.recent.find(hash, key, b.hints[i]), state(b.values[i])
	if at != noSlot {
		at, value = t.reconcile(b, i, at)
	}
	if t.rules.ownerOf(value) != b.Services[i] {
		return false
	}
	if event&Opens != 0 && (at == noSlot || !t.recent.at(at).state.isHalfOpen()) {
		return false // the tuple may have been reused
	}
	b.Backends[i] = value.backend()
	t.countHit(at)
	switch {
	case event&(Related|Opens) != 0:
	case at != noSlot:
		t.advance(b, i, at)
	default:
		t.advanceStored(b, i, value)
	}
	return true
}

// reconcile chooses between a flow's recent entry and its value in the EFD table. If the flow is
// stored as open, and the entry is no override, the table decides, as it does on the fast path.
func (t *Tracker) reconcile(b *Burst, i int, at slot) (slot, state) {
	e, stored := t.recent.at(at), state(b.values[i])
	if e.state&overrideBits == 0 && t.rules.owner(uint32(stored)) == b.Services[i] {
		if b.Events[i] == 0 {
			return noSlot, stored
		}
		e.state = e.state&^idBits | stored // another lcore may have stored it first
	}
	return at, e.state & valueBits
}

func (t *Tracker) countHit(at slot) {
	if at == noSlot {
		t.counts.EFD++
	} else {
		t.counts.Recent++
	}
}

// advanceStored notes a packet of a flow in the EFD table. If it closes or reopens the flow, an
// entry in the recent table says so until the writer has caught up.
func (t *Tracker) advanceStored(b *Burst, i int, value state) {
	hash, key := b.Hashes[i], &b.Keys[i]
	t.activity.marks[classOf(key, value)].mark(hash)
	next := t.afterPacket(b, i, value|override|tallied|hasData|oldEnough) &^ (hasData | resumed)
	if next&valueBits == value {
		return
	}
	if at := t.insert(hash, key, next); at != noSlot {
		b.hintFlow(i, lookAgain)
		t.insertEarly(at)
	}
}

// advance notes another packet of a recent flow.
func (t *Tracker) advance(b *Burst, i int, at slot) {
	e := t.recent.at(at)
	s := e.state
	if s&proposed != 0 {
		s = t.decide(b, i, s)
		b.Backends[i] = s.backend()
		if s&(proposed|closed) == proposed|closed && b.Events[i]&resets != 0 {
			b.Backends[i] = t.resetTarget(b, i, s)
		}
	}
	if e.seen, s = t.now, t.afterPacket(b, i, s); s != e.state {
		t.recent.set(at, s)
		t.insertEarly(at)
	}
}

// afterPacket is a flow's state after a packet that is not its first, nor a SYN.
func (t *Tracker) afterPacket(b *Burst, i int, s state) state {
	key, late := &b.Keys[i], s&ageBits >= oldEnough
	if late {
		s |= resumedBits(key)
	}
	if !key.isTCP() {
		return s | confirmed
	}
	var payload uint32
	if s&hasData == 0 || s&closed != 0 {
		var seq uint32
		if seq, payload = b.Segments.Segment(i); payload > 0 {
			s |= hasData
		}
		if s.isHalfOpen() {
			t.noteSYN(b.Hashes[i], seq-1, s&idBits)
		}
	}
	switch event := b.Events[i]; {
	case event&Closes != 0 && s&closed == 0:
		t.touchClient(key, b.Services[i])
		s = s&^ageBits | closeBitsOf(event)
	case event&Closes != 0:
		s &^= reset &^ closeBitsOf(event)
	case s&reset != 0, s&closed != 0 && payload > 0 && late:
		// A sender is silent after its RST, and has no more to say after its FIN. So that was a stray.
		s &^= closeBits | tallied
	}
	return s | confirmed
}

func closeBitsOf(event Event) state {
	switch {
	case event&resets != 0:
		return closeBits
	case event&Closes != 0:
		return closed
	}
	return 0
}
