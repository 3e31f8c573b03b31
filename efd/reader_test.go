package efd

import (
	"math"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/weir-lb/weir/internal/packet/simd/simdtest"
)

func TestBulkLookupOfEveryLength(t *testing.T) {
	simdtest.Each(t, func(t *testing.T) {
		table := newTable(t, Config{Capacity: 200})
		keys, values := load(t, table, 0, 200)
		for n := range 2*MaxBatch + 2 {
			wantValues(t, table, keys[:n*keySize], values[:n])
		}
	})
}

func TestResolveSeesWritesAfterPrefetch(t *testing.T) {
	simdtest.Each(t, func(t *testing.T) {
		table := newTable(t, Config{Capacity: chunkKeys})
		keys, want := load(t, table, 0, MaxBatch)
		r, hashes, got := table.Reader(0), make([]uint64, MaxBatch), make([]uint32, MaxBatch)
		table.hasher.hashBulk(keys, hashes)
		r.Prefetch(hashes)
		load(t, table, MaxBatch, chunkKeys-MaxBatch) // moves bins
		want[5]++
		table.Update(keyOf(5), want[5])
		r.LookupBulk(keys[keySize:], got[1:])
		if r.Resolve(hashes, got); !slices.Equal(got, want) {
			t.Errorf("got %x, want %x", got, want)
		}
	})
}

// A writer may lose its CPU at any point. Readers must neither wait for it nor go wrong.
func TestLookupsAtEachStepOfAPublication(t *testing.T) {
	simdtest.Each(t, func(t *testing.T) {
		table := newTable(t, Config{Capacity: chunkKeys})
		keys, values := load(t, table, 0, chunkKeys/2)
		e, o := table.begin(0), &table.copies[0]
		for bin := range uint8(20) {
			e.moveWithin(link{bin, e.chunk.leastLoadedOther(bin)}, cheapLoad)
		}
		for set := e.dirty; set != 0; set &= set - 1 {
			if !table.solve(lowest(set)) {
				t.Fatal("no solution")
			}
		}
		if e.chunk.choices == e.oldChunk.choices {
			t.Fatal("no bin moved")
		}
		halfInstall := func(e *edit) { clear(o.groups[lowest(e.dirty)][:8]) }
		for _, step := range []func(*edit){o.stage, o.advance, halfInstall, o.install, o.advance} {
			step(e)
			wantValues(t, table, keys, values)
		}
	})
}

// A watcher looks up keys whose values the writer flips between valueOf and its complement, so that
// any mixture of the two shows.
type watcher struct {
	reader *Reader
	keys   []byte
	hashes []uint64
	got    []uint32
}

func (w *watcher) pass(t *testing.T, way, flipping int) {
	switch way % 3 {
	case 0:
		w.reader.LookupBulk(w.keys, w.got)
	case 1:
		for i := 0; i < len(w.got); i += MaxBatch {
			w.reader.Prefetch(w.hashes[i : i+MaxBatch])
			w.reader.Resolve(w.hashes[i:i+MaxBatch], w.got[i:])
		}
	default:
		for i := range w.got {
			w.got[i] = w.reader.Lookup(w.keys[i*keySize:][:keySize])
		}
	}
	for id, value := range w.got {
		if value != valueOf(id) && (id >= flipping || value != ^valueOf(id)) {
			t.Errorf("key %d gave %#x, want %#x", id, value, valueOf(id))
		}
	}
}

func TestReadersDuringWrites(t *testing.T) {
	simdtest.Each(t, func(t *testing.T) {
		const capacity, watched, flipping, batch, readers = 2 * chunkKeys, 16 * MaxBatch, 32, 16, 2
		table := newTable(t, Config{Capacity: capacity, Nodes: []int{0, 0}})
		keys, values := load(t, table, 0, watched)
		load(t, table, watched, capacity-watched)
		hashes := make([]uint64, watched)
		table.hasher.hashBulk(keys, hashes)

		var stop atomic.Bool
		var passes atomic.Int64
		var wg sync.WaitGroup
		defer wg.Wait()
		defer stop.Store(true)
		for i := range readers {
			w := watcher{table.Reader(i), keys, hashes, make([]uint32, watched)}
			wg.Go(func() {
				for way := 0; !stop.Load() && !t.Failed(); way++ {
					w.pass(t, way, flipping)
					passes.Add(1)
					runtime.Gosched()
				}
			})
		}

		rebalanced := 0
		for round := 0; !t.Failed() && (round < scaled(1600) || passes.Load() < 300); round++ {
			choices, oldest := table.chunks[0].choices, watched+round*batch
			old, _ := span(oldest, batch)
			table.DeleteBatch(old)
			load(t, table, oldest+capacity-watched, batch)
			id := round % flipping
			values[id] = ^values[id]
			wantOutcome(t, table, id, values[id], Done)
			if choices != table.chunks[0].choices {
				rebalanced++
			}
		}
		if rebalanced < 20 {
			t.Errorf("bins moved in only %d rounds", rebalanced)
		}
		wantValues(t, table, keys, values)
	})
}

func TestLookupsDoNotAllocate(t *testing.T) {
	simdtest.Each(t, func(t *testing.T) {
		for _, hash := range []func([]byte) uint64{nil, keyedHash} {
			r := newTable(t, Config{Capacity: 100, Hash: hash}).Reader(0)
			allocs := testing.AllocsPerRun(10, func() {
				var keys [MaxBatch * keySize]byte
				var hashes [MaxBatch]uint64
				var values [MaxBatch]uint32
				r.Lookup(keys[:keySize])
				r.LookupBulk(keys[:], values[:])
				r.Prefetch(hashes[:])
				r.Resolve(hashes[:], values[:])
			})
			if allocs != 0 {
				t.Errorf("%v allocations a round", allocs)
			}
		}
	})
}

// Each value is a backend XOR a check word. A key that is not stored must decode to a backend with
// probability backends/2^bits, however full the table is and whether or not it once held the key.
func TestFalsePositiveRate(t *testing.T) {
	const capacity, probes, backends, bits = 40 * chunkKeys, 200_000, 20, 10
	check := func(id int) uint32 { return valueOf(id) >> (maxValueBits - bits) }
	table := newTable(t, Config{Capacity: capacity, ValueBits: bits})
	measure := func(name string, first, n int) {
		keys, values := span(first, n)
		table.Reader(0).LookupBulk(keys, values)
		hits := 0.0
		for i, value := range values {
			if value^check(first+i) < backends {
				hits++
			}
		}
		want := float64(n) * backends / (1 << bits)
		t.Logf("%s: %.0f of %d keys pass, against %.0f expected", name, hits, n, want)
		if math.Abs(hits-want) > 4*math.Sqrt(want) {
			t.Errorf("%s: more than four standard deviations off", name)
		}
	}
	keys, values := span(0, capacity)
	for id := range values {
		values[id] = uint32(id%backends) ^ check(id)
	}
	measure("empty", capacity, probes)
	table.UpdateBatch(keys[:capacity/20*keySize], values[:capacity/20], nil, nil)
	measure("sparse", capacity, probes)
	table.UpdateBatch(keys, values, nil, nil)
	wantValues(t, table, keys, values)
	measure("full", capacity, probes)
	for id := range capacity / 4 {
		table.Delete(keyOf(id))
	}
	measure("deleted singly", 0, capacity/4)
	table.DeleteBatch(keys)
	measure("deleted together", 0, capacity)
}
