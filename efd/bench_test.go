package efd

import (
	"fmt"
	"testing"

	"github.com/weir-lb/weir/internal/packet/simd"
	"github.com/weir-lb/weir/internal/packet/simd/simdtest"
)

const million = 1_000_000

func perKey(b *testing.B, keys int) {
	b.ReportMetric(float64(b.Elapsed().Nanoseconds())/float64(b.N*keys), "ns/key")
}

// eachSize gives f a full table and all of its keys, at each size and level. Every level builds
// the same table, so the fastest does it, once.
func eachSize(b *testing.B, f func(b *testing.B, table *Table, keys []byte)) {
	for _, n := range []int{10_000, million, 8 * million} {
		b.Run(fmt.Sprintf("keys=%d", n), func(b *testing.B) {
			table := newTable(b, Config{Capacity: n})
			keys, _ := load(b, table, 0, n)
			simdtest.EachBench(b, func(b *testing.B) { f(b, table, keys) })
		})
	}
}

// A ring hands out a slice piece by piece, for ever.
type ring[T byte | uint64] struct{ all, rest []T }

func (r *ring[T]) next(n int) []T {
	if len(r.rest) < n {
		r.rest = r.all
	}
	piece := r.rest[:n]
	r.rest = r.rest[n:]
	return piece
}

func BenchmarkLookupBulk(b *testing.B) {
	eachSize(b, func(b *testing.B, table *Table, keys []byte) {
		r, values, source := table.Reader(0), make([]uint32, 1000), ring[byte]{all: keys}
		for b.Loop() {
			r.LookupBulk(source.next(len(values)*keySize), values)
		}
		perKey(b, len(values))
	})
}

// Nothing comes between Prefetch and Resolve, so no other work hides the wait for memory.
func BenchmarkPrefetchResolve(b *testing.B) {
	eachSize(b, func(b *testing.B, table *Table, keys []byte) {
		r, values := table.Reader(0), make([]uint32, MaxBatch)
		source := ring[uint64]{all: make([]uint64, table.Len())}
		table.hasher.hashBulk(keys, source.all)
		for b.Loop() {
			hashes := source.next(MaxBatch)
			r.Prefetch(hashes)
			r.Resolve(hashes, values)
		}
		perKey(b, MaxBatch)
	})
}

func BenchmarkLookup(b *testing.B) {
	eachSize(b, func(b *testing.B, table *Table, keys []byte) {
		r, source := table.Reader(0), ring[byte]{all: keys}
		for b.Loop() {
			r.Lookup(source.next(keySize))
		}
	})
}

// The time includes the first touch of the table's memory and of the working space.
func BenchmarkFill(b *testing.B) {
	keys, values := span(0, million)
	simdtest.EachBench(b, func(b *testing.B) {
		for b.Loop() {
			table := newTable(b, Config{Capacity: million})
			if table.UpdateBatch(keys, values, nil, nil); table.Len() != million {
				b.Fatalf("stored %d keys", table.Len())
			}
			_ = table.Close() // the clean-up closes it again
		}
		perKey(b, million)
	})
}

// A window keeps a table full as flows do: the oldest keys leave and keys never seen before arrive.
type window struct {
	table  *Table
	oldest int
}

// slide replaces n keys and times only the inserts, or only the deletes. A batch of 1 means Update
// and Delete.
func (w *window) slide(b *testing.B, n, batch int, timeInserts bool) {
	b.StopTimer()
	old, _ := span(w.oldest, n)
	keys, values := span(w.oldest+million, n)
	w.oldest += n
	timed := func(on bool, step func(i int)) {
		if on {
			b.StartTimer()
			defer b.StopTimer()
		}
		for i := 0; i < n; i += batch {
			step(i)
		}
	}
	timed(!timeInserts, func(i int) {
		if batch == 1 {
			w.table.Delete(old[i*keySize:][:keySize])
		} else {
			w.table.DeleteBatch(old[i*keySize:][:batch*keySize])
		}
	})
	timed(timeInserts, func(i int) {
		if batch == 1 {
			w.table.Update(keys[i*keySize:][:keySize], values[i])
		} else {
			w.table.UpdateBatch(keys[i*keySize:][:batch*keySize], values[i:][:batch], nil, nil)
		}
	})
	if w.table.Len() != million {
		b.Fatalf("the table holds %d keys", w.table.Len())
	}
	b.StartTimer()
}

func benchmarkChurn(b *testing.B, timeInserts bool) {
	const n = 4096
	w := window{table: newTable(b, Config{Capacity: million})}
	load(b, w.table, 0, million)
	// A table fresh from one batch is better balanced than one that has been in use.
	for simd.Active != simd.Portable && w.oldest < million/2 {
		w.slide(b, n, n, false)
	}
	for _, batch := range []int{1, 256, n} {
		b.Run(fmt.Sprintf("batch=%d", batch), func(b *testing.B) {
			simdtest.EachBench(b, func(b *testing.B) {
				for b.Loop() {
					w.slide(b, n, batch, timeInserts)
				}
				perKey(b, n)
			})
		})
	}
}

func BenchmarkInsert(b *testing.B) { benchmarkChurn(b, true) }

func BenchmarkDelete(b *testing.B) { benchmarkChurn(b, false) }

func BenchmarkGet(b *testing.B) {
	table := newTable(b, Config{Capacity: million})
	keys, _ := load(b, table, 0, million)
	source := ring[byte]{all: keys}
	for b.Loop() {
		table.Get(source.next(keySize))
	}
}

func BenchmarkScan(b *testing.B) {
	table := newTable(b, Config{Capacity: million})
	load(b, table, 0, million)
	var sum uint32
	for b.Loop() {
		table.Scan(0, million, func(e Entry) { sum += e.Value })
	}
	perKey(b, million)
}

func BenchmarkNew(b *testing.B) {
	var online, offline int
	for b.Loop() {
		table := newTable(b, Config{Capacity: million, KeySize: 24})
		online, offline = table.Size()
		_ = table.Close() // the clean-up closes it again
	}
	b.ReportMetric(float64(online)/million, "online-B/key")
	b.ReportMetric(float64(offline)/million, "offline-B/key")
}
