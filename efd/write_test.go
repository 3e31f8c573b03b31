package efd

import (
	"fmt"
	"math/rand/v2"
	"reflect"
	"slices"
	"testing"

	"github.com/weir-lb/weir/internal/packet/simd"
	"github.com/weir-lb/weir/internal/packet/simd/simdtest"
)

func wantOutcome(t *testing.T, table *Table, id int, value uint32, want Outcome) {
	t.Helper()
	if got := table.Update(keyOf(id), value); got != want {
		t.Fatalf("Update(%#x, %#x) = %d, want %d", id, value, got, want)
	}
}

// A snapshot is the state of a table, less the groups' unused places and the order of free slots.
type snapshot struct {
	online  []uint64
	chunks  []chunk
	entries map[string]record
}

func snap(table *Table) snapshot {
	s := snapshot{chunks: slices.Clone(table.chunks), entries: map[string]record{}}
	for _, o := range table.copies {
		s.online = append(s.online, o.headers...)
		for _, c := range o.groups {
			s.online = append(s.online, c[:]...)
		}
	}
	for e := range table.All() {
		s.entries[string(e.Key)] = record{e.Value, *e.Note}
	}
	return s
}

func wantHarmlessFailure(t *testing.T, table *Table, id int, value uint32) {
	t.Helper()
	before, groups := snap(table), slices.Clone(table.groups)
	wantOutcome(t, table, id, value, Failed)
	if !reflect.DeepEqual(snap(table), before) || !slices.Equal(table.groups, groups) {
		t.Fatal("a failed update changed the table")
	}
	wantConsistent(t, table)
}

func TestOutcomes(t *testing.T) {
	simdtest.Each(t, func(t *testing.T) {
		table := newTable(t, Config{Capacity: 2, ValueBits: 4})
		wantOutcome(t, table, 1, 0, Done)
		wantOutcome(t, table, 1, 0, NoChange)
		wantOutcome(t, table, 1, 15, Done)
		wantHarmlessFailure(t, table, 1, 16)
		wantHarmlessFailure(t, table, 2, 16)
		wantOutcome(t, table, 2, 3, Done)
		wantHarmlessFailure(t, table, 3, 3)
		wantOutcome(t, table, 2, 4, Done)
		table.Delete(keyOf(1))
		wantOutcome(t, table, 3, 5, Done)
		wantValues(t, table, appendKey(keyOf(2), 3), []uint32{4, 5})
	})
}

func TestABinFillsItsGroup(t *testing.T) {
	simdtest.Each(t, func(t *testing.T) {
		table := newTable(t, Config{Capacity: 100, Hash: literalHash})
		for i := range maxGroupKeys - 1 {
			wantOutcome(t, table, literalID(9, valueOf(i)), 7, Done)
		}
		wantOutcome(t, table, literalID(9, 1), 7, GroupFull)
		wantHarmlessFailure(t, table, literalID(9, 2), 7)
		wantOutcome(t, table, literalID(10, 2), 7, Done)
	})
}

// Colliding keys differ but have the same bin, h1 and h2. Bit 40 only picks among chunks, and there is one.
func TestCollidingKeysMustShareAValue(t *testing.T) {
	simdtest.Each(t, func(t *testing.T) {
		table := newTable(t, Config{Capacity: 100, Hash: literalHash, Nodes: []int{0, 0}})
		first := literalID(9, 0x12345679)
		twin := first | 1<<40
		wantOutcome(t, table, first, 1, Done)
		wantHarmlessFailure(t, table, twin, 2)

		keys := appendKey(appendKey(keyOf(literalID(9, valueOf(5))), twin), literalID(9, valueOf(6)))
		outcomes := make([]Outcome, 3)
		table.UpdateBatch(keys, []uint32{5, 2, 6}, nil, outcomes)
		if want := []Outcome{Done, Failed, Done}; !slices.Equal(outcomes, want) {
			t.Fatalf("outcomes are %v, want %v", outcomes, want)
		}
		wantOutcome(t, table, twin, 1, Done)
		wantHarmlessFailure(t, table, twin, 2)
		wantValues(t, table, appendKey(keys, first), []uint32{5, 1, 6, 1})
	})
}

func TestCollidingKeysOfDifferentBinsAreSeparated(t *testing.T) {
	simdtest.Each(t, func(t *testing.T) {
		table := newTable(t, Config{Capacity: 100, Hash: literalHash})
		a, b := groupLinks[0][0], groupLinks[0][1]
		first, anchor, clash := literalID(a.bin, valueOf(1)), literalID(b.bin, valueOf(2)), literalID(b.bin, valueOf(1))
		wantOutcome(t, table, first, 1, Done)
		wantOutcome(t, table, anchor, 2, Done)
		e := table.begin(0)
		e.moveWithin(a, maxGroupKeys)
		e.moveWithin(b, maxGroupKeys)
		if !table.commit() || e.chunk.load[0] != 2 {
			t.Fatal("the bins do not share a group")
		}
		wantOutcome(t, table, clash, 3, Done)
		wantValues(t, table, appendKey(appendKey(keyOf(first), anchor), clash), []uint32{1, 2, 3})
		wantConsistent(t, table)
	})
}

func TestFillsToCapacity(t *testing.T) {
	simdtest.Each(t, func(t *testing.T) {
		// A whole number of chunks leaves the least spare room.
		for _, c := range []struct{ capacity, batch int }{
			{chunkKeys, 1}, {scaled(16) * chunkKeys, 64}, {scaled(200) * chunkKeys, scaled(200) * chunkKeys},
		} {
			table := newTable(t, Config{Capacity: c.capacity})
			for first := 0; first < c.capacity; first += c.batch {
				load(t, table, first, c.batch)
			}
			wantOutcome(t, table, c.capacity, 0, Failed)
			keys, values := span(0, c.capacity)
			wantValues(t, table, keys, values)
			wantConsistent(t, table)
		}
	})
}

func TestStaysFullUnderChurn(t *testing.T) {
	const capacity, batch = 4 * chunkKeys, 32
	table := newTable(t, Config{Capacity: capacity})
	load(t, table, 0, capacity)
	oldest := 0
	for ; oldest < scaled(4*capacity); oldest += batch {
		old, _ := span(oldest, batch)
		table.DeleteBatch(old)
		load(t, table, oldest+capacity, batch)
	}
	keys, values := span(oldest, capacity)
	wantValues(t, table, keys, values)
	wantConsistent(t, table)
}

func TestBatchEqualsSequence(t *testing.T) {
	// The first overflows in mid-batch. The second has so many chunks that a batch is sorted by comparison.
	for _, c := range []struct{ capacity, batch, ids int }{{600, 500, 1000}, {400 * chunkKeys, 10, 30}} {
		t.Run(fmt.Sprint("capacity=", c.capacity), func(t *testing.T) {
			simdtest.Each(t, func(t *testing.T) {
				random := rand.New(rand.NewPCG(5, 5))
				batched, serial := newTable(t, Config{Capacity: c.capacity}), newTable(t, Config{Capacity: c.capacity})
				for range 2000 / c.batch {
					var keys []byte
					var values []uint32
					var want []Outcome
					for range c.batch {
						id, value := random.IntN(c.ids), valueOf(random.IntN(3))
						keys, values = appendKey(keys, id), append(values, value)
						want = append(want, serial.Update(keyOf(id), value))
					}
					got := make([]Outcome, c.batch)
					if batched.UpdateBatch(keys, values, nil, got); !slices.Equal(got, want) {
						t.Fatalf("outcomes are %v, want %v", got, want)
					}
				}
				wantSameEntries(t, batched, serial)
			})
		})
	}
}

func wantSameEntries(t *testing.T, got, want *Table) {
	t.Helper()
	if got.Len() != want.Len() {
		t.Fatalf("Len is %d, want %d", got.Len(), want.Len())
	}
	for e := range want.All() {
		if found, ok := got.Get(e.Key); !ok || found.Value != e.Value {
			t.Fatalf("Get(%x) = %#x, %v; want %#x", e.Key, found.Value, ok, e.Value)
		}
		wantValues(t, got, e.Key, []uint32{e.Value})
	}
}

func TestEveryLevelBuildsTheSameTable(t *testing.T) {
	build := func(t *testing.T) snapshot {
		table := newTable(t, Config{Capacity: 2 * chunkKeys})
		keys, _ := load(t, table, 0, 2*chunkKeys)
		table.DeleteBatch(keys[:100*keySize])
		for id := range 100 {
			table.Update(keyOf(id), uint32(id))
		}
		return snap(table)
	}
	simdtest.Use(t, simd.Portable)
	want := build(t)
	simdtest.Each(t, func(t *testing.T) {
		if !reflect.DeepEqual(build(t), want) {
			t.Error("the table differs from the portable one")
		}
	})
}

func TestSteadyWritesDoNotAllocate(t *testing.T) {
	simdtest.Each(t, func(t *testing.T) {
		for _, hash := range []func([]byte) uint64{nil, keyedHash} {
			table := newTable(t, Config{Capacity: 200 * chunkKeys, Hash: hash})
			keys, values := load(t, table, 0, 256)
			outcomes := make([]Outcome, len(values))
			allocs := testing.AllocsPerRun(5, func() {
				for _, n := range []int{4, len(values)} {
					table.DeleteBatch(keys[:n*keySize])
					table.UpdateBatch(keys[:n*keySize], values[:n], values[:n], outcomes[:n])
				}
				var key [keySize]byte
				table.Update(key[:], 1)
				table.Get(key[:])
				table.Delete(key[:])
				table.Scan(0, 100, func(e Entry) { *e.Note++ })
			})
			if allocs != 0 {
				t.Errorf("%v allocations a round", allocs)
			}
		}
	})
}
