package efd

import "math/bits"

// MaxBatch is the most hashes that Prefetch and Resolve take at once.
const MaxBatch = 64

// bulkStep is how far LookupBulk prefetches ahead.
const bulkStep = 32

// lookAhead is how many entries past a batch the assembly reads, to prefetch their groups.
const lookAhead = 8

// A located is what the assembly remembers of a key between finding its group and reading it.
type located struct {
	word   uint64 // the header word as first seen, less the writing bit, so that an odd one never matches
	header uint32 // index of that word
	group  uint32 // index of the group
}

// A Reader looks keys up in one online copy. It belongs to one goroutine at a time, and its methods
// panic if a key or a batch has the wrong length.
type Reader struct {
	online  online
	hasher  hasher
	pending int // keys in the last Prefetch
	found   [MaxBatch + lookAhead]located

	// Lookup and LookupBulk have their own space, so they may come between Prefetch and Resolve.
	stages [2]stage
}

type stage struct {
	hashes [bulkStep]uint64
	found  [bulkStep + lookAhead]located
}

// Reader makes a reader of the copy on Config.Nodes[copyIndex], or of the only copy, 0.
func (t *Table) Reader(copyIndex int) *Reader {
	return &Reader{online: t.copies[copyIndex], hasher: t.hasher.clone()}
}

// Lookup is the key's value if it is stored, and an arbitrary value if not.
func (r *Reader) Lookup(key []byte) uint32 {
	var value [1]uint32
	s := &r.stages[0]
	s.hashes[0] = r.hasher.hash(key)
	r.online.locate(s.hashes[:1], &s.found[0])
	r.resolve(s.hashes[:1], &s.found[0], value[:])
	return value[0]
}

// LookupBulk looks up len(values) packed keys. It is several times faster than Lookup for each.
func (r *Reader) LookupBulk(keys []byte, values []uint32) {
	r.hasher.checkLength(keys, len(values))
	now, next := &r.stages[0], &r.stages[1]
	n := r.prepare(now, keys, len(values))
	for n > 0 {
		keys = keys[n*r.hasher.keySize:]
		ahead := r.prepare(next, keys, len(values)-n)
		r.resolve(now.hashes[:n], &now.found[0], values)
		now, next, values, n = next, now, values[n:], ahead
	}
}

// prepare hashes and prefetches as many of n keys as a stage holds.
func (r *Reader) prepare(s *stage, keys []byte, n int) int {
	hashes := s.hashes[:min(n, bulkStep)]
	if n > 0 {
		r.hasher.hashBulk(keys, hashes)
		r.online.locate(hashes, &s.found[0])
	}
	return len(hashes)
}

// Prefetch finds the groups of up to MaxBatch keys, given their Config.Hash, and starts loading them.
// Do other work before Resolve to hide the wait for memory.
func (r *Reader) Prefetch(hashes []uint64) {
	if len(hashes) > MaxBatch {
		panic("efd: Prefetch was given more than MaxBatch hashes")
	}
	r.pending = len(hashes)
	if len(hashes) > 0 {
		r.online.locate(hashes, &r.found[0])
	}
}

// Resolve puts a value for each hash at the start of values. The hashes must be those of the last
// Prefetch. It sees every write that finished before it began.
func (r *Reader) Resolve(hashes []uint64, values []uint32) {
	if len(hashes) != r.pending || len(values) < len(hashes) {
		panic("efd: Resolve needs the hashes of the last Prefetch and room for a value each")
	}
	if len(hashes) > 0 {
		r.resolve(hashes, &r.found[0], values)
	}
}

func (r *Reader) resolve(hashes []uint64, found *located, values []uint32) {
	for redo := r.online.read(hashes, found, values); redo != 0; redo &= redo - 1 {
		i := bits.TrailingZeros64(redo)
		values[i] = r.online.lookup(hashes[i])
	}
}

// everyKey is the mask of a whole batch, which is what read returns in portable Go.
func everyKey(n int) uint64 { return 1<<uint(n) - 1 }
