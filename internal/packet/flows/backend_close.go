package flows

// A BackendClose is a FIN or RST from a flow's backend, which weir sees where replies pass it.
// It counts as the client's would, so an upload goes on after a FIN.
type BackendClose struct {
	Key     Key
	Backend uint32
	Event   Event
}

// Close notes the close of a recent or stored flow. It reports false if this lcore knows of neither.
func (t *Tracker) Close(c *BackendClose) bool {
	if t.CloseRecent(c) {
		return true
	}
	hash := t.secret.hash(&c.Key)
	stored := state(t.reader.Lookup(c.Key.bytes()) ^ checkWord(hash))
	if stored&^closeBits != state(c.Backend) {
		return false
	}
	if stored&closed == 0 {
		if at := t.insert(hash, &c.Key, stored|override|tallied); at != noSlot {
			t.closeAt(at, hash, c)
		}
	}
	return true
}

// CloseRecent is Close for a flow in this lcore's recent table.
func (t *Tracker) CloseRecent(c *BackendClose) bool {
	hash := t.secret.hash(&c.Key)
	at := t.recent.find(hash, &c.Key, 0)
	if at == noSlot {
		return false
	}
	// A FIN for a half-open flow is left from the port's last connection.
	if s := t.recent.at(at).state; s.backend() == c.Backend && s&(closed|proposed) == 0 && (!s.isHalfOpen() || c.Event&resets != 0) {
		t.closeAt(at, hash, c)
	}
	return true
}

func (t *Tracker) closeAt(at slot, hash uint64, c *BackendClose) {
	e := t.recent.at(at)
	e.seen = t.now
	t.recent.set(at, e.state&^ageBits|closeBitsOf(c.Event))
	t.cache.remove(hash)
	t.insertEarly(at)
	if service := t.rules.owner(c.Backend) &^ Down; service != 0 {
		t.touchClient(&c.Key, service)
	}
}
