package flows

import (
	"unsafe"

	"github.com/weir-lb/weir/internal/packet/simd"
)

func (b *Burst) address() *uint64 { return &b.Keys[0].Client.Hi }

func (t *Tracker) hashKeys(b *Burst) {
	if simd.Active == simd.Portable || b.N == 0 {
		t.hashKeysPortable(b)
		return
	}
	r := &t.recent
	hashBMI2(b.address(), len(b.Keys[:b.N]), &t.secret[0],
		&r.buckets[0].tags[0], uint64(len(r.buckets)-1), (*uint64)(unsafe.Pointer(&t.activity.marks)))
}

func (t *Tracker) classify(b *Burst) {
	if simd.Active == simd.Portable || b.N == 0 {
		t.classifyPortable(b)
		return
	}
	r := &t.recent
	b.slowPath, b.unknown = classifyAVX2(b.address(), len(b.Keys[:b.N]), t.rules.Owners,
		&r.buckets[0].tags[0], uint64(len(r.buckets)-1), &r.entries[0][0].key.Client.Hi, &r.overrides[0])
}

// lookUpCached serves what it can from the cache, and classifies the rest. Only the assembly has a cache.
func (t *Tracker) lookUpCached(b *Burst) bool {
	if simd.Active == simd.Portable || b.N == 0 {
		return false
	}
	c, r := &t.cache, &t.recent
	c.follow(&t.store.changeLog)
	n := probeCacheAVX2(b.address(), len(b.Keys[:b.N]), &t.secret[0], &c.buckets[0][0])
	if b.slowPath, b.unknown = 0, 0; n > 0 {
		buckets, mask := &r.buckets[0].tags[0], uint64(len(r.buckets)-1)
		prefetchMissesBMI2(b.address(), n, buckets, mask, (*uint64)(unsafe.Pointer(&t.activity.marks)))
		t.reader.Prefetch(b.missHashes[:n])
		t.reader.Resolve(b.missHashes[:n], b.found[:])
		b.slowPath, b.unknown = classifyMissesAVX2(b.address(), n, t.rules.Owners, buckets, mask, &r.entries[0][0].key.Client.Hi, &r.overrides[0])
		c.fill(b, b.misses[:n])
	}
	t.counts.Cached += uint64(b.N - n)
	c.count(b.N, b.N-n)
	return true
}

// prefetchFreeSlots starts loading the entry that each packet's flow would take, or in a full
// bucket its line of the overflow table.
func (t *Tracker) prefetchFreeSlots(b *Burst, packets []uint8) {
	if r, o := &t.recent, t.overflow.lines; simd.Active != simd.Portable && len(packets) > 0 {
		freeSlotsBMI2(b.address(), packets, &r.buckets[0].tags[0], uint64(len(r.buckets)-1), &r.entries[0][0].key.Client.Hi, &o[0][0], uint64(len(o)))
	}
}

// overflowSYNs is the fast path of a SYN flood. It starts the leading packets that find their
// bucket full of half-open flows, and returns their number.
func (t *Tracker) overflowSYNs(b *Burst, packets []uint8, service *Service) int {
	if simd.Active == simd.Portable || service.Persistence > 0 {
		return 0
	}
	r, o := &t.recent, t.overflow
	head := newTrace(0, KindHalfOpen, clockOf(service.traceTimeout).stamp(t.now))
	n := overflowSYNsAVX2(b.address(), packets, &r.buckets[0].tags[0], uint64(len(r.buckets)-1),
		&o.lines[0][0], uint64(len(o.lines)), b.Services[packets[0]%BurstSize], uint32(head))
	t.counts.HRW += uint64(n)
	t.counts.Evicted += uint64(n)
	o.countWrites(n, t.now)
	t.noteLosses(service, KindHalfOpen, n)
	return n
}
