package efd

import (
	"encoding/binary"
	"testing"

	"github.com/weir-lb/weir/internal/packet/simd"
)

const (
	keySize   = 16
	chunkKeys = chunkGroups * meanKeys
)

// newTable defaults to keySize and to a fixed seed, so that a failure repeats.
func newTable(tb testing.TB, c Config) *Table {
	tb.Helper()
	if c.KeySize == 0 {
		c.KeySize = keySize
	}
	if c.Seed == 0 {
		c.Seed = 1
	}
	table, err := New(c)
	if err != nil {
		tb.Fatal(err)
	}
	tb.Cleanup(func() {
		if err := table.Close(); err != nil {
			tb.Error(err)
		}
	})
	return table
}

// keyOf makes sequential keys, which are harder on a hash than random ones.
func keyOf(id int) []byte { return appendKey(nil, id) }

func appendKey(keys []byte, id int) []byte {
	keys = binary.BigEndian.AppendUint64(keys, 0xc0000201_01bb_0006)
	return binary.BigEndian.AppendUint64(keys, uint64(id))
}

func idOf(key []byte) int { return int(binary.BigEndian.Uint64(key[8:])) }

func valueOf(id int) uint32 { return uint32(mix64(uint64(id))) }

// span is n packed keys from first on, and their values.
func span(first, n int) (keys []byte, values []uint32) {
	keys, values = make([]byte, 0, n*keySize), make([]uint32, n)
	for i := range n {
		keys, values[i] = appendKey(keys, first+i), valueOf(first+i)
	}
	return keys, values
}

// load stores a span, all of which must fit.
func load(tb testing.TB, table *Table, first, n int) (keys []byte, values []uint32) {
	tb.Helper()
	keys, values = span(first, n)
	before := table.Len()
	table.UpdateBatch(keys, values, nil, nil)
	if stored := table.Len() - before; stored != n {
		tb.Fatalf("stored %d of %d keys", stored, n)
	}
	return keys, values
}

// scaled shrinks a workload for the portable search, which is far slower.
func scaled(n int) int {
	if simd.Active == simd.Portable {
		return n / 8
	}
	return n
}

// keyedHash stands for a caller's Config.Hash.
func keyedHash(key []byte) uint64 { return fold(mix64(word(key[8:]))^word(key), 0x9e3779b97f4a7c15) }

// literalHash lets a test choose a key's chunk, bin, h1 and h2 through its id.
func literalHash(key []byte) uint64 { return uint64(idOf(key)) }

func literalID(bin uint8, h1h2 uint32) int { return int(bin)<<32 | int(h1h2) }

// wantValues looks the packed keys up in every way, in every copy.
func wantValues(t *testing.T, table *Table, keys []byte, want []uint32) {
	t.Helper()
	hashes := make([]uint64, len(want))
	table.hasher.hashBulk(keys, hashes)
	for c := range table.copies {
		r, bulk, staged := table.Reader(c), make([]uint32, len(want)), make([]uint32, len(want))
		r.LookupBulk(keys, bulk)
		for i := 0; i < len(want); i += MaxBatch {
			burst := hashes[i:min(i+MaxBatch, len(want))]
			r.Prefetch(burst)
			r.Resolve(burst, staged[i:])
		}
		for i := range want {
			key := table.hasher.key(keys, i)
			if one := r.Lookup(key); one != want[i] || bulk[i] != want[i] || staged[i] != want[i] {
				t.Fatalf("copy %d, key %x: Lookup %#x, LookupBulk %#x, Resolve %#x, want %#x",
					c, key, one, bulk[i], staged[i], want[i])
			}
		}
	}
}

// wantConsistent recounts what each chunk records about its groups.
func wantConsistent(t *testing.T, table *Table) {
	t.Helper()
	total := 0
	for c := range table.chunks {
		recount := chunk{choices: table.chunks[c].choices}
		for g := range table.groups[c] {
			group := &table.groups[c][g]
			for _, bin := range group.bin[:group.n] {
				if int(recount.currentGroup(bin)) != g {
					t.Fatalf("chunk %d: bin %d has a key in group %d but lives in %d", c, bin, g, recount.currentGroup(bin))
				}
				recount.resize(bin, recount.size[bin]+1)
				total++
			}
		}
		if recount != table.chunks[c] {
			t.Fatalf("chunk %d records %v, but holds %v", c, table.chunks[c], recount)
		}
	}
	if total != table.Len() {
		t.Fatalf("the groups hold %d keys, but Len is %d", total, table.Len())
	}
}
