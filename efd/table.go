package efd

import (
	"bytes"
	"fmt"
	"iter"

	"github.com/weir-lb/weir/internal/packet/offheap"
)

const (
	maxCapacity = 1 << 30
	maxKeySize  = 1 << 16
)

// Config describes a table.
type Config struct {
	// Capacity is the most keys that the table holds, and KeySize the length of each in bytes.
	Capacity, KeySize int
	// ValueBits is the width of a value, 1 to 32. Zero means 32.
	ValueBits int
	// Nodes lists the NUMA node of each online copy. Nil means one copy, anywhere.
	Nodes []int
	// Seed keys the built-in hash. Zero means a random secret.
	Seed uint64
	// Hash, if set, replaces the built-in hash. All 64 bits must be well mixed, and it must be safe
	// for concurrent use. [Reader.Prefetch] and [Reader.Resolve] take its results.
	Hash func(key []byte) uint64
}

func (c Config) validate() error {
	switch {
	case c.Capacity < 1 || c.Capacity > maxCapacity:
		return fmt.Errorf("efd: Capacity is %d; use 1 to %d", c.Capacity, maxCapacity)
	case c.KeySize < 1 || c.KeySize > maxKeySize:
		return fmt.Errorf("efd: KeySize is %d; use 1 to %d", c.KeySize, maxKeySize)
	case c.ValueBits < 0 || c.ValueBits > maxValueBits:
		return fmt.Errorf("efd: ValueBits is %d; use 1 to %d", c.ValueBits, maxValueBits)
	}
	return nil
}

// A Table is the writer's side of a distributor. Its methods panic if a key or a batch has the
// wrong length.
type Table struct {
	hasher hasher
	solver solver
	arena  offheap.Arena

	copies []online

	chunks []chunk
	groups [][chunkGroups]group
	pool   pool

	edit  edit
	batch batch

	onlineSize, offlineSize int
}

// New makes an empty table. Its memory lies outside the Go heap until Close.
func New(c Config) (*Table, error) {
	if err := c.validate(); err != nil {
		return nil, err
	}
	if c.ValueBits == 0 {
		c.ValueBits = maxValueBits
	}
	if len(c.Nodes) == 0 {
		c.Nodes = []int{offheap.AnyNode}
	}
	const chunkKeys = chunkGroups * meanKeys
	chunks := (c.Capacity + chunkKeys - 1) / chunkKeys

	t := &Table{hasher: newHasher(c), solver: newSolver(c.ValueBits)}
	t.chunks = offheap.Slice[chunk](&t.arena, chunks, offheap.AnyNode)
	t.groups = offheap.Cold[[chunkGroups]group](&t.arena, chunks, offheap.AnyNode)
	t.pool = newPool(&t.arena, c.Capacity, c.KeySize)
	t.offlineSize = t.arena.Size()
	for _, node := range c.Nodes {
		t.copies = append(t.copies, newOnline(&t.arena, chunks, node))
	}
	t.onlineSize = (t.arena.Size() - t.offlineSize) / len(t.copies)
	if err := t.arena.Err(); err != nil {
		_ = t.Close() // the first error is the one to report
		return nil, fmt.Errorf("efd: no memory for %d keys; lower Capacity: %w", c.Capacity, err)
	}
	return t, nil
}

// Close frees the table. Neither it, its readers nor its entries may be used afterwards.
func (t *Table) Close() error {
	err := t.arena.Free()
	*t = Table{}
	return err
}

// Len is the number of keys stored.
func (t *Table) Len() int { return t.pool.used }

// Size is the number of bytes in one online copy and in the offline half. It leaves out working
// space, which is 24 bytes for each key of the largest batch so far.
func (t *Table) Size() (online, offline int) { return t.onlineSize, t.offlineSize }

// An Entry is a stored key. Key, which is read-only, and Note are valid until the next write.
type Entry struct {
	Key   []byte
	Value uint32
	// Note is 32 bits for the caller to read and write. Lookups never see them.
	Note *uint32
}

// Get finds a key in the offline half. Unlike a lookup, it knows whether the key is stored.
func (t *Table) Get(key []byte) (Entry, bool) {
	hash := t.hasher.hash(key)
	g := t.groupOf(hash)
	i := t.find(g, hash, key)
	if i < 0 {
		return Entry{}, false
	}
	return t.pool.entry(g.slot[i]), true
}

// All yields every entry, in no particular order.
func (t *Table) All() iter.Seq[Entry] {
	return func(yield func(Entry) bool) {
		for slot := uint32(0); slot < t.pool.highWater; slot++ {
			if t.pool.isLive(slot) && !yield(t.pool.entry(slot)) {
				return
			}
		}
	}
}

// Scan visits the entries in n storage slots from cursor and returns the cursor to go on from.
// A walk starts at 0, ends when Scan returns 0, and covers as many slots as the table has ever had
// keys at once. Whatever is written between calls, it visits each key that stayed exactly once.
func (t *Table) Scan(cursor, n int, visit func(Entry)) (next int) {
	for next = max(cursor, 0); next < int(t.pool.highWater); next++ {
		if n <= 0 {
			return next
		}
		n--
		if slot := uint32(next); t.pool.isLive(slot) {
			visit(t.pool.entry(slot))
		}
	}
	return 0
}

func (t *Table) chunkOf(hash uint64) int { return chunkOf(hash, uint64(len(t.chunks))) }

func (t *Table) groupOf(hash uint64) *group {
	c := t.chunkOf(hash)
	return &t.groups[c][t.chunks[c].currentGroup(binOf(hash))]
}

// find is the key's place in g, or -1.
func (t *Table) find(g *group, hash uint64, key []byte) int {
	for i, h := range g.h1h2[:g.n] {
		if h == uint32(hash) && bytes.Equal(t.pool.key(g.slot[i]), key) {
			return i
		}
	}
	return -1
}
