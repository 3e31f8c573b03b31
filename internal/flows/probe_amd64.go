package flows

import "github.com/weir-lb/weir/internal/simd"

func (r *recent) prefetch(hashes []uint64) {
	prefetchBuckets(&r.buckets[0].tags[0], uint64(len(r.buckets)-1), hashes)
}

func (r *recent) probe(hashes []uint64, hints []uint8) {
	if simd.Active == simd.Portable || len(hashes) == 0 {
		r.probePortable(hashes, hints)
		return
	}
	probeAVX2(&r.buckets[0].tags[0], uint64(len(r.buckets)-1), hashes, &hints[:len(hashes)][0], &r.entries[0][0].key.Client.Hi)
}
