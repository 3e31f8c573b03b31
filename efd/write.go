package efd

// An Outcome is the result of an update.
type Outcome uint8

// The outcomes are numbered as in DPDK's guide. Its header swaps the last two.
const (
	// Done means that the key was inserted or its value changed.
	Done Outcome = iota
	// GroupFull means that the key was inserted, and took the last place in its group.
	GroupFull
	// Failed means that nothing changed: the table or the key's groups are full, no hash function
	// fits, or the value is wider than Config.ValueBits.
	Failed
	// NoChange means that the key already had this value.
	NoChange
)

// An item is one write of a batch.
type item struct {
	hash  uint64
	pos   uint32 // in the caller's slices
	value uint32
}

// updates is the arguments of UpdateBatch.
type updates struct {
	keys     []byte
	notes    []uint32
	outcomes []Outcome
}

// A placement is what became of an item in the current edit.
type placement struct {
	slot     uint32
	outcome  Outcome
	inserted bool
}

// Update inserts a key, with a note of 0, or changes its value.
func (t *Table) Update(key []byte, value uint32) Outcome {
	var outcome [1]Outcome
	items := [1]item{{hash: t.hasher.hash(key), value: value}}
	t.updateChunk(items[:], &updates{keys: key, outcomes: outcome[:]})
	return outcome[0]
}

// updateChunk applies items of one chunk: together if it can, or else one by one.
func (t *Table) updateChunk(items []item, u *updates) {
	switch {
	case t.placeAll(items, u) && t.balanceAndCommit():
		t.record(items, u)
	case len(items) > 1:
		for i := range items {
			t.updateChunk(items[i:i+1], u)
		}
	case t.retryIsolated(items, u):
		t.record(items, u)
	case u.outcomes != nil:
		u.outcomes[items[0].pos] = Failed
	}
}

func (t *Table) balanceAndCommit() bool {
	t.edit.balance()
	return t.commit()
}

// retryIsolated tries one item in each candidate group of its bin, with ever fewer other keys there.
func (t *Table) retryIsolated(items []item, u *updates) bool {
	for _, limit := range [...]uint8{0, meanKeys + 4, meanKeys + 7} {
		for choice := range uint8(binChoices) {
			if !t.placeAll(items, u) {
				return false
			}
			if bin := binOf(items[0].hash); t.edit.groups[t.edit.chunk.currentGroup(bin)].hasCollision(bin) {
				t.undo()
				return false
			}
			t.edit.isolate(link{binOf(items[0].hash), choice}, limit)
			if t.commit() {
				return true
			}
		}
	}
	return false
}

// placeAll begins an edit and puts the items in their groups. If one has no room it undoes the edit.
func (t *Table) placeAll(items []item, u *updates) bool {
	t.begin(t.chunkOf(items[0].hash))
	t.batch.placed = t.batch.placed[:0]
	for i, it := range items {
		t.prefetchKey(u.keys, items, i)
		p, ok := t.place(it, t.hasher.key(u.keys, int(it.pos)))
		if !ok {
			t.undo()
			return false
		}
		t.batch.placed = append(t.batch.placed, p)
	}
	return true
}

// place reports false if the key is new and no group can make room for it.
func (t *Table) place(it item, key []byte) (placement, bool) {
	if it.value&^t.solver.mask != 0 {
		return placement{outcome: Failed}, true
	}
	e := &t.edit
	home := e.chunk.currentGroup(binOf(it.hash))
	g := &e.groups[home]
	switch i := t.find(g, it.hash, key); {
	case i < 0:
		return t.insert(it, key)
	case g.value[i] == it.value:
		return placement{slot: g.slot[i], outcome: NoChange}, true
	default:
		e.touch(home).value[i] = it.value
		return placement{slot: g.slot[i], outcome: Done}, true
	}
}

func (t *Table) insert(it item, key []byte) (placement, bool) {
	if t.pool.room() == 0 {
		return placement{outcome: Failed}, true
	}
	e, bin := &t.edit, binOf(it.hash)
	c := e.chunk
	if c.size[bin] == 0 {
		c.choose(bin, c.leastLoaded(bin))
	}
	home := c.currentGroup(bin)
	for ; c.load[home] == maxGroupKeys; home = c.currentGroup(bin) {
		if !e.apply(c.planMoves(home, maxGroupKeys-1)) {
			return placement{}, false
		}
	}
	slot := t.pool.take(key)
	e.taken = append(e.taken, slot)
	e.touch(home).add(uint32(it.hash), it.value, slot, bin)
	c.resize(bin, c.size[bin]+1)
	return placement{slot: slot, outcome: Done, inserted: true}, true
}

// record makes the changes that cannot be undone, once an edit is committed.
func (t *Table) record(items []item, u *updates) {
	for i, it := range items {
		p := t.batch.placed[i]
		if u.outcomes != nil {
			u.outcomes[it.pos] = p.outcome
		}
		if p.outcome == Failed {
			continue
		}
		*t.pool.word(p.slot, valueWord) = it.value
		if u.notes != nil {
			*t.pool.word(p.slot, noteWord) = u.notes[it.pos]
		}
	}
	if u.outcomes != nil {
		t.reportFullGroups(items, u.outcomes)
	}
}

// reportFullGroups marks the last insert into each group that ended up full.
func (t *Table) reportFullGroups(items []item, outcomes []Outcome) {
	c := t.edit.chunk
	var full uint64
	for set := t.edit.dirty; set != 0; set &= set - 1 {
		if c.load[lowest(set)] == maxGroupKeys {
			full |= 1 << lowest(set)
		}
	}
	for i := len(items) - 1; i >= 0 && full != 0; i-- {
		if g := c.currentGroup(binOf(items[i].hash)); t.batch.placed[i].inserted && full>>g&1 != 0 {
			outcomes[items[i].pos] = GroupFull
			full &^= 1 << g
		}
	}
}

// Delete removes a key and returns the value it had. Lookups of it yield arbitrary values from then on.
func (t *Table) Delete(key []byte) (value uint32, ok bool) {
	hash := t.hasher.hash(key)
	t.begin(t.chunkOf(hash))
	value, ok = t.remove(hash, key)
	t.commitRemovals()
	return value, ok
}

func (t *Table) remove(hash uint64, key []byte) (value uint32, ok bool) {
	e, bin := &t.edit, binOf(hash)
	home := e.chunk.currentGroup(bin)
	i := t.find(&e.groups[home], hash, key)
	if i < 0 {
		return 0, false
	}
	g := e.shrink(home)
	value = g.value[i]
	t.pool.release(g.slot[i])
	g.remove(i)
	e.chunk.resize(bin, e.chunk.size[bin]-1)
	return value, true
}

func (t *Table) commitRemovals() {
	// This cannot fail: the search tries every index, and the old ones still fit the remaining keys.
	if !t.commit() {
		panic("efd: a group lost its solution by losing keys")
	}
}
