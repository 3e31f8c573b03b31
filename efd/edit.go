package efd

import (
	"math/bits"
	"unsafe"
)

// An edit changes one chunk. Readers see nothing of it until it is published, and until then it
// can be undone.
type edit struct {
	index  int
	chunk  *chunk
	groups *[chunkGroups]group

	dirty     uint64 // a bit for each changed group
	shrunk    uint64 // and for each of those that lost a key
	solutions [chunkGroups]solution

	oldChunk  chunk
	oldGroups [chunkGroups]group
	taken     []uint32 // slots of the new keys
}

func (t *Table) begin(index int) *edit {
	e := &t.edit
	e.index, e.chunk, e.groups = index, &t.chunks[index], &t.groups[index]
	e.dirty, e.shrunk, e.taken, e.oldChunk = 0, 0, e.taken[:0], *e.chunk
	return e
}

// lowest is the first group in a set.
func lowest(set uint64) uint8 { return uint8(bits.TrailingZeros64(set)) % chunkGroups }

// touch returns a group that is about to change.
func (e *edit) touch(g uint8) *group {
	if e.dirty>>g&1 == 0 {
		e.dirty |= 1 << g
		e.oldGroups[g] = e.groups[g]
	}
	return &e.groups[g]
}

// shrink returns a group that is about to lose keys.
func (e *edit) shrink(g uint8) *group {
	e.shrunk |= 1 << g
	return e.touch(g)
}

// move takes a bin and its keys along another link, to a group that has room for them.
func (e *edit) move(to link) {
	c, size := e.chunk, e.chunk.size[to.bin]
	src, dst := e.shrink(c.currentGroup(to.bin)), e.touch(candidates[to.bin][to.choice])
	for i := int(src.n) - 1; i >= 0; i-- {
		if src.bin[i] == to.bin {
			dst.add(src.h1h2[i], src.value[i], src.slot[i], to.bin)
			src.remove(i)
		}
	}
	c.resize(to.bin, 0)
	c.choose(to.bin, to.choice)
	c.resize(to.bin, size)
}

// commit solves and publishes the edit. If a group has no solution it undoes the edit instead.
func (t *Table) commit() bool {
	e := &t.edit
	for set := e.dirty; set != 0; set &= set - 1 {
		if !t.solve(lowest(set)) {
			t.undo()
			return false
		}
	}
	if e.dirty != 0 {
		for i := range t.copies {
			t.copies[i].publish(e)
		}
	}
	return true
}

// Up to fewInserts new keys, enough of a group's old indexes still fit to be worth checking.
const fewInserts = 4

// solve starts afresh if the group lost a key. With the old indexes, that key would keep its value.
func (t *Table) solve(g uint8) bool {
	e := &t.edit
	if e.shrunk>>g&1 != 0 || e.chunk.load[g] > e.oldChunk.load[g]+fewInserts {
		return t.solver.solve(&e.groups[g], &e.solutions[g])
	}
	return t.solver.solveIncremental(&e.groups[g], t.published(e.index, g), &e.solutions[g])
}

// published is a group's current solution. Only the writer may read it without checking the version.
func (t *Table) published(chunk int, g uint8) *solution {
	return (*solution)(unsafe.Pointer(&t.copies[0].groups[chunk*chunkGroups+int(g)]))
}

func (t *Table) undo() {
	e := &t.edit
	*e.chunk = e.oldChunk
	for set := e.dirty; set != 0; set &= set - 1 {
		e.groups[lowest(set)] = e.oldGroups[lowest(set)]
	}
	for _, slot := range e.taken {
		t.pool.release(slot)
	}
}
