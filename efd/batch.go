package efd

import (
	"cmp"
	"slices"
	"unsafe"
)

const (
	// maxPass bounds the working space of a batch.
	maxPass = 1 << 24
	// lookahead is how many items early a batch prefetches.
	lookahead = 8
)

// batch is working space, kept between calls.
type batch struct {
	hashes []uint64
	items  []item
	starts []uint32
	placed []placement
}

// UpdateBatch has the effect of Update on each packed key in turn, but solves each changed group
// only once. Readers may see the keys change in any order.
//
// Unless notes is nil, each key that does not fail also gets its note. Unless outcomes is nil, it
// receives the results. Both are as long as values.
func (t *Table) UpdateBatch(keys []byte, values []uint32, notes []uint32, outcomes []Outcome) {
	t.hasher.checkLength(keys, len(values))
	if notes != nil && len(notes) < len(values) || outcomes != nil && len(outcomes) < len(values) {
		panic("efd: notes or outcomes is shorter than values")
	}
	u := updates{keys, notes, outcomes}
	for len(values) > 0 {
		for hashes := t.hashPass(u.keys); len(hashes) > 0; {
			n := t.reorderable(u.keys, hashes)
			for items := t.sortByChunk(hashes[:n], values); len(items) > 0; {
				run := t.nextRun(items)
				t.updateChunk(items[:run], &u)
				items = items[run:]
			}
			hashes, values, u = hashes[n:], values[n:], u.skip(n, t.hasher.keySize)
		}
	}
}

func (u updates) skip(n, keySize int) updates {
	u.keys = u.keys[n*keySize:]
	if u.notes != nil {
		u.notes = u.notes[n:]
	}
	if u.outcomes != nil {
		u.outcomes = u.outcomes[n:]
	}
	return u
}

// DeleteBatch removes the packed keys and returns how many of them were stored.
func (t *Table) DeleteBatch(keys []byte) int {
	t.hasher.checkLength(keys, len(keys)/t.hasher.keySize)
	before := t.Len()
	for len(keys) > 0 {
		hashes := t.hashPass(keys)
		for items := t.sortByChunk(hashes, nil); len(items) > 0; {
			run := t.nextRun(items)
			t.begin(t.chunkOf(items[0].hash))
			for i, it := range items[:run] {
				t.prefetchKey(keys, items, i)
				t.remove(it.hash, t.hasher.key(keys, int(it.pos)))
			}
			t.commitRemovals()
			items = items[run:]
		}
		keys = keys[len(hashes)*t.hasher.keySize:]
	}
	return before - t.Len()
}

func resized[T uint32 | uint64 | item](s *[]T, n int) []T {
	*s = slices.Grow((*s)[:0], n)[:n]
	return *s
}

// hashPass hashes as many of the keys as one pass takes.
func (t *Table) hashPass(keys []byte) []uint64 {
	hashes := resized(&t.batch.hashes, min(len(keys)/t.hasher.keySize, maxPass))
	t.hasher.hashBulk(keys, hashes)
	return hashes
}

// reorderable is how many leading keys may be reordered without changing which get the last free slots.
func (t *Table) reorderable(keys []byte, hashes []uint64) int {
	room := t.pool.room()
	if room == 0 || room >= len(hashes) {
		return len(hashes)
	}
	for i, hash := range hashes {
		if t.find(t.groupOf(hash), hash, t.hasher.key(keys, i)) < 0 {
			if room--; room == 0 {
				return i + 1
			}
		}
	}
	return len(hashes)
}

// sortByChunk makes the items, keeping the order of those that share a chunk. Values may be nil.
func (t *Table) sortByChunk(hashes []uint64, values []uint32) []item {
	items := resized(&t.batch.items, len(hashes))
	itemAt := func(i int) item {
		if values == nil {
			return item{hash: hashes[i], pos: uint32(i)}
		}
		return item{hashes[i], uint32(i), values[i]}
	}
	// A counting sort takes a step for each chunk, so it only pays for a large batch.
	if len(hashes) < len(t.chunks)/32 {
		for i := range items {
			items[i] = itemAt(i)
		}
		slices.SortFunc(items, func(a, b item) int {
			return cmp.Or(t.chunkOf(a.hash)-t.chunkOf(b.hash), cmp.Compare(a.pos, b.pos))
		})
		return items
	}
	starts := t.chunkStarts(hashes)
	for i, hash := range hashes {
		at := &starts[t.chunkOf(hash)]
		items[*at] = itemAt(i)
		*at++
	}
	return items
}

// chunkStarts counts, for each chunk, the hashes that belong to earlier ones.
func (t *Table) chunkStarts(hashes []uint64) []uint32 {
	starts := resized(&t.batch.starts, len(t.chunks))
	clear(starts)
	for _, hash := range hashes {
		starts[t.chunkOf(hash)]++
	}
	var sum uint32
	for c, n := range starts {
		starts[c], sum = sum, sum+n
	}
	return starts
}

// nextRun counts the leading items that share a chunk, and prefetches for those that follow.
func (t *Table) nextRun(items []item) int {
	n, c := 1, t.chunkOf(items[0].hash)
	for n < len(items) && t.chunkOf(items[n].hash) == c {
		n++
	}
	for _, it := range items[n:min(len(items), n+min(n+1, chunkGroups))] {
		next := t.chunkOf(it.hash)
		prefetch(unsafe.Pointer(&t.chunks[next]), unsafe.Sizeof(chunk{}))
		g := t.chunks[next].currentGroup(binOf(it.hash))
		prefetch(unsafe.Pointer(&t.groups[next][g]), unsafe.Sizeof(group{}))
		prefetch(unsafe.Pointer(t.published(next, g)), unsafe.Sizeof(solution{}))
	}
	return n
}

// prefetchKey hides the cache misses of reading the caller's keys in sorted order.
func (t *Table) prefetchKey(keys []byte, items []item, i int) {
	if i += lookahead; i < len(items) {
		prefetch(unsafe.Pointer(&keys[int(items[i].pos)*t.hasher.keySize]), uintptr(t.hasher.keySize))
	}
}
