package flows

import (
	"testing"
	"unsafe"
)

// BenchmarkMemory reports what an lcore may read to serve established flows, for each flow of a full
// table: the EFD table's online half, the activity filters in use its cache and its counts of overrides.
func BenchmarkMemory(b *testing.B) {
	const capacity = 1_000_000
	var read int
	for b.Loop() {
		s, err := NewStore(Options{Capacity: capacity, Nodes: []int{-1}})
		if err != nil {
			b.Fatal(err)
		}
		read, _ = s.table.Size()
		for _, m := range s.activity.Load().marks[:Clients] {
			read += 8 * len(m.words)
		}
		t := s.Tracker(0)
		read += int(unsafe.Sizeof(*t.recent.overrides)) + len(t.cache.buckets)*int(unsafe.Sizeof(cacheBucket{}))
		if err := s.Close(); err != nil {
			b.Fatal(err)
		}
	}
	b.ReportMetric(float64(read)/capacity, "read-B/flow")
}
