package flows

import (
	"math/bits"
	"slices"
	"sync/atomic"
)

// A cache answers for an lcore's busy flows from one cache line, where the tables take four. An
// entry says that a flow is open in the EFD table, is marked in the present period, and has nothing
// in the recent table that overrides it. Whatever ends one of those removes the entry:
//
//	a packet of the flow that takes the slow path   Tracker.Lookup
//	a write to the flow in the EFD table            the writer's changeLog
//	a new period, or new owners of the backends     Tracker.Age and Tracker.Use, which flush
type cache struct {
	// buckets has one more at its end, which the assembly reads on a miss.
	buckets []cacheBucket
	// active is false while the cache steps aside.
	active bool
	// Of the present trial: the packets, and those that were served.
	packets, hits int
	warm          bool
	// filled counts the entries written since the last flush.
	filled int
	// skip is how many misses go by before the next one enters.
	skip int
	// seen is how much of the change log has been applied.
	seen uint64
}

// A cacheBucket has four entries, newest first. Each is a flow's hash with its backend in the low bits.
type cacheBucket [4]uint64

const (
	cacheBuckets = 1 << 13
	// A cache that serves under a quarter of trialPackets costs more than it saves. It then rests for restPackets.
	trialPackets = 1 << 14
	restPackets  = 1 << 22
	// Once it has been filled, one miss in admitOneIn enters, so that rare flows seldom push out busy ones.
	admitOneIn = 17
)

func (c *cache) bucket(hash uint64) *cacheBucket { return &c.buckets[hash%cacheBuckets] }

func (c *cache) remove(hash uint64) {
	if c.filled == 0 {
		return
	}
	b := c.bucket(hash)
	for way := range b {
		if (b[way]^hash)&^uint64(idBits) == 0 {
			b[way] = 0
		}
	}
}

func (c *cache) flush() {
	if c.filled > 0 {
		clear(c.buckets)
	}
	c.filled, c.packets, c.hits, c.warm = 0, 0, 0, false
}

// fill enters some of the missed packets that the tables served on the fast path.
func (c *cache) fill(b *Burst, missed []uint8) {
	step := 1
	if c.filled > trialPackets {
		step = admitOneIn
	}
	for ; c.skip < len(missed); c.skip += step {
		i := missed[c.skip] % BurstSize
		if b.slowPath>>i&1 != 0 {
			continue
		}
		bucket, entry := c.bucket(b.Hashes[i]), b.Hashes[i]&^uint64(idBits)|uint64(b.Backends[i])
		for way := range bucket { // each entry moves down, as far as a free place or the flow's own
			if bucket[way], entry = entry, bucket[way]; entry == 0 || entry == bucket[0] {
				break
			}
		}
		c.filled++
	}
	c.skip -= len(missed)
}

// count notes a burst, and decides whether the next uses the cache.
func (c *cache) count(packets, hits int) {
	c.packets, c.hits = c.packets+packets, c.hits+hits
	switch {
	case !c.active:
		if c.packets >= restPackets {
			c.active, c.packets = true, 0
		}
	case c.packets < trialPackets:
	case c.warm && c.hits < c.packets/4:
		c.active = false
		c.flush()
	default:
		c.packets, c.hits, c.warm = 0, 0, true
	}
}

// A changeLog tells the lcores which flows the writer has changed or deleted, by their hashes.
type changeLog struct {
	hashes  [2 * workLimit]atomic.Uint64
	written atomic.Uint64
}

// add comes after the write, so that a cache which took the old value meanwhile loses it again.
func (l *changeLog) add(hash uint64) {
	n := l.written.Load()
	l.hashes[n%uint64(len(l.hashes))].Store(hash)
	l.written.Store(n + 1)
}

// follow applies the log. A cache that has fallen too far behind starts again.
func (c *cache) follow(l *changeLog) {
	from, to := c.seen, l.written.Load()
	if c.seen = to; from == to || c.filled == 0 {
		return
	}
	for n := from; n < to && to-from < uint64(len(l.hashes)); n++ {
		c.remove(l.hashes[n%uint64(len(l.hashes))].Load())
	}
	if l.written.Load()-from >= uint64(len(l.hashes)) {
		c.flush()
	}
}

// removeSlow takes out the flows of the packets that may change them.
func (c *cache) removeSlow(b *Burst) {
	for set := b.slowPath &^ b.unknown; set != 0; set &= set - 1 {
		c.remove(b.Hashes[bits.TrailingZeros64(set)%BurstSize])
	}
}

// Use switches to newer rules. It must come before the first burst.
func (t *Tracker) Use(r *Rules) {
	if t.cache.filled > 0 && (r.Reload != t.rules.Reload || !slices.Equal(r.Owners, t.rules.Owners)) {
		t.cache.flush()
	}
	t.rules = r
}

// deleteBatch removes the batch's keys from the EFD table.
func (s *Store) deleteBatch() {
	s.table.DeleteBatch(packed(s.batch.keys))
	s.logChanges(s.batch.keys)
}

func (s *Store) logChanges(keys []Key) {
	for i := range keys {
		s.changeLog.add(s.secret.hash(&keys[i]))
	}
}
