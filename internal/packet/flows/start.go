package flows

// start places a packet whose flow is in no exact table, and remembers the flow.
func (t *Tracker) start(b *Burst, i int, service *Service) {
	if b.Events[i]&Opens != 0 {
		t.startHandshake(b, i, service)
		return
	}
	s, ok := t.recoverFlow(b, i)
	if !ok {
		s, ok = t.placeUnknown(b, i, service)
	}
	if !ok || b.Events[i]&Related != 0 {
		return
	}
	if at := t.insert(b.Hashes[i], &b.Keys[i], s); at != noSlot {
		t.insertEarly(at)
		return
	}
	t.counts.Untracked++
	t.lose(b.Hashes[i], &b.Keys[i], s, t.now)
}

func (t *Tracker) startHandshake(b *Burst, i int, service *Service) {
	hash, key := b.Hashes[i], &b.Keys[i]
	if id, ok := t.findHalfOpen(hash, b.Services[i]); ok {
		b.Backends[i] = id
		t.counts.Recent++
		t.counts.Recovered++
		return
	}
	if t.persist(b, i, service); b.Backends[i] == None || t.reuseEvicted(b, i, service) {
		return
	}
	t.counts.HRW++
	if s := state(b.Backends[i]); t.insert(hash, key, s) == noSlot {
		t.counts.Evicted++
		t.lose(hash, key, s, t.now)
	}
}

// findHalfOpen is the backend of a SYN that is sent again after the first went to the overflow
// table. It accepts only the present time stamp, because a flood meets many false hits.
func (t *Tracker) findHalfOpen(hash uint64, service uint16) (uint32, bool) {
	if t.flushedLosses(service).kinds[KindHalfOpen].isWithin(shortTimeout, t.now) {
		clock := clockOf(t.rules.Services[service].traceTimeout)
		found, ok := t.overflow.lines.find(hash, tcpKinds, service, clock, t.rules, t.now)
		if ok && found == newTrace(state(found), KindHalfOpen, clock.stamp(t.now)) && t.rules.owner(found.backend()) == service {
			return found.backend(), true
		}
	}
	return 0, false
}

// flushedLosses is this lcore's log for a service. A loss that would start a new span is in it.
func (t *Tracker) flushedLosses(service uint16) *lossLog {
	log := &t.rules.Services[service].losses[t.overflow.index]
	if l := &t.losses; l.n > 0 && !log.kinds[l.kind].isWithin(0, t.now) {
		t.flushLosses()
	}
	return log
}

// recoverFlow takes a flow back from an overflow table, and returns its state after this packet.
func (t *Tracker) recoverFlow(b *Burst, i int) (state, bool) {
	key, number := &b.Keys[i], b.Services[i]
	t.flushedLosses(number)
	found, ok := t.store.findTrace(t.overflow, b.Hashes[i], key, number, t.rules, t.now)
	if !ok {
		return 0, false
	}
	s, service := found.state()|found.tracedBit(), t.rules.Services[number]
	if t.rules.owner(found.backend()) == number {
		b.Backends[i] = found.backend()
		t.counts.Recent++
		t.counts.Recovered++
	} else if t.persist(b, i, service); b.Backends[i] == None {
		return 0, false
	} else {
		s = s&^idBits | state(b.Backends[i])
		t.counts.HRW++
	}
	if b.Events[i]&Related != 0 {
		return s, true
	}
	if found.counts(key) {
		t.overflow.flows[found.backend()].add(service.traceClock(key), found.stamp(), -1)
	}
	if s&resumed != 0 {
		s |= resumedBits(key)
	}
	t.touchClient(key, number)
	return t.afterPacket(b, i, s) &^ ageBits, true
}

// placeUnknown starts a flow without a SYN. It reports false if no backend takes it.
func (t *Tracker) placeUnknown(b *Burst, i int, service *Service) (state, bool) {
	key, event, s := &b.Keys[i], b.Events[i], midStream
	if key.isTCP() && event&Related == 0 {
		if _, payload := b.Segments.Segment(i); payload > 0 {
			s |= hasData
		}
	}
	if (len(service.history) > 0 || t.store.inherited.Load() != nil) && !b.isNamed(i) && !key.isUDP() {
		if old := t.store.oldWeights(t.overflow, service, s&hasData == 0, t.rules, t.now); old != nil {
			if id := old.Place(key); t.rules.owner(id) == b.Services[i] {
				b.Backends[i] = id
				t.counts.OldWeights++
			}
		}
	}
	if t.persist(b, i, service); b.Backends[i] == None {
		return 0, false
	}
	t.counts.HRW++
	return s | closeBitsOf(event) | state(b.Backends[i]), true
}

// replace handles a packet that lookUp refused: it is a SYN on a known tuple, its backend is gone,
// or its flow is new after all.
func (t *Tracker) replace(b *Burst, i int, service *Service) {
	at, old := t.recent.find(b.Hashes[i], &b.Keys[i], 0), state(b.values[i])
	if at != noSlot {
		old = t.recent.at(at).state & valueBits
	}
	owner := t.rules.ownerOf(old)
	if at == noSlot && owner&^Down != b.Services[i] {
		t.start(b, i, service)
		return
	}
	switch t.persist(b, i, service); {
	case owner == b.Services[i]:
		t.reuse(b, i, at, old)
	case b.Backends[i] != None:
		t.counts.HRW++
		t.move(b, i, at, old)
	}
}

// move gives a known flow the backend in the burst. A SYN starts it again as half-open.
func (t *Tracker) move(b *Burst, i int, at slot, old state) {
	s, event := state(b.Backends[i]), b.Events[i]
	switch {
	case event&Related != 0:
	case at != noSlot && event&Opens != 0:
		e := t.recent.at(at)
		e.seen = t.now
		t.recent.set(at, e.state.moved()|s)
	case at != noSlot:
		e := t.recent.at(at)
		t.recent.set(at, e.state&^(idBits|tallied|proposed)|e.state.moved()|s)
		t.advance(b, i, at)
	default:
		if s |= stale; event&Opens == 0 {
			s = t.afterPacket(b, i, s|override|old&closeBits)
		}
		if at = t.insert(b.Hashes[i], &b.Keys[i], s); at != noSlot {
			t.insertEarly(at)
			return
		}
		t.counts.Untracked++
		t.activity.marks[classOf(&b.Keys[i], old)].mark(b.Hashes[i])
	}
}
