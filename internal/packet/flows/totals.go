package flows

import (
	"math/bits"
	"sync/atomic"
)

// Totals is the counters of a store and all its trackers.
type Totals struct {
	Counts
	Established, Capacity, RecentCapacity uint64
	Promoted, FailedInserts, Expired      uint64
}

// Totals adds up the counters.
func (s *Store) Totals() Totals {
	s.mu.Lock()
	sum := s.totals
	sum.Established, sum.Capacity = uint64(s.table.Len()), uint64(s.capacity)
	s.mu.Unlock()
	for _, t := range s.trackers {
		sum.Recent += atomic.LoadUint64(&t.counts.Recent)
		sum.EFD += atomic.LoadUint64(&t.counts.EFD)
		sum.HRW += atomic.LoadUint64(&t.counts.HRW)
		sum.Recovered += atomic.LoadUint64(&t.counts.Recovered)
		sum.OldWeights += atomic.LoadUint64(&t.counts.OldWeights)
		sum.Cached += atomic.LoadUint64(&t.counts.Cached)
		sum.Untracked += atomic.LoadUint64(&t.counts.Untracked)
		sum.Evicted += atomic.LoadUint64(&t.counts.Evicted)
		sum.Size += atomic.LoadUint64(&t.counts.Size)
		sum.RecentCapacity += uint64(len(t.recent.buckets) * ways)
	}
	return sum
}

// eachRecent visits copies of all trackers' entries while the lcores go on writing. A copy that is
// torn between two flows no longer hashes to its place, and is skipped.
func (s *Store) eachRecent(visit func(*entry)) {
	for _, t := range s.trackers {
		s.eachIn(&t.recent, 0, len(t.recent.buckets), visit)
	}
}

// eachIn is eachRecent for a range of one table's buckets.
func (s *Store) eachIn(r *recent, first, end int, visit func(*entry)) {
	if atomic.LoadUint64(&r.counts.Size) == 0 {
		return
	}
	var e entry
	for home := first; home < end; home++ {
		b := &r.buckets[home]
		for used := b.used; used != 0; used &= used - 1 {
			way := bits.TrailingZeros16(used)
			e = r.entries[home][way]
			if hash := s.secret.hash(&e.key); r.home(hash) == home && tagOf(hash) == b.tags[way] {
				visit(&e)
			}
		}
	}
}
