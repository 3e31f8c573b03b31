package flows

import (
	"math/bits"

	"github.com/weir-lb/weir/internal/packet/offheap"
)

// The SIMD generator mirrors these sizes.
const (
	ways     = 13
	fullMask = 1<<ways - 1
	// crowded is the fill from which a bucket passes its flows on early.
	crowded = 10
)

// A bucket is half a cache line. It shows a miss, and which entry to evict, without reading any.
type bucket struct {
	tags [ways]uint16 // 0 where free
	used uint16
	// Half-open entries are evicted first, then evictable ones, and the rest never.
	halfOpen, evictable uint16
}

type entry struct {
	key   Key
	state state
	seen  Millis
}

// class is the entry's idle timeout. A flow that has sent only SYNs has the short one.
func (e *entry) class() Class {
	if !e.key.isUDP() && e.state&(confirmed|midStream) == 0 {
		return ClosedTCP
	}
	return classOf(&e.key, e.state)
}

// A slot is an entry's place: its bucket times 16, plus its way.
type slot uint32

const noSlot = ^slot(0)

// recent is an exact table of one lcore's young flows.
type recent struct {
	buckets []bucket // a power of two
	entries [][ways]entry
	counts  *Counts
}

func newRecent(a *offheap.Arena, size, node int, counts *Counts) recent {
	n := 1 << bits.Len(uint((size-1)/ways))
	return recent{offheap.Slice[bucket](a, n, node), offheap.Slice[[ways]entry](a, n, node), counts}
}

func tagOf(hash uint64) uint16 { return uint16(hash) | 1 }

func (r *recent) home(hash uint64) int { return int(hash>>32) & (len(r.buckets) - 1) }

func (r *recent) at(s slot) *entry { return &r.entries[s/16][s%16] }

// probe sets each hint to 1 more than the first way with the hash's tag, or to 0.
func (r *recent) probe(hashes []uint64, hints []uint8) {
	for i, hash := range hashes {
		hints[i] = 0
		b := &r.buckets[r.home(hash)]
		for used := b.used; used != 0; used &= used - 1 {
			if way := bits.TrailingZeros16(used); b.tags[way] == tagOf(hash) {
				hints[i] = uint8(way + 1)
				break
			}
		}
	}
}

// find tries the hinted way first.
func (r *recent) find(hash uint64, key *Key, hint uint8) slot {
	home, tag := r.home(hash), tagOf(hash)
	tags, entries := &r.buckets[home].tags, &r.entries[home]
	if way := hint - 1; way < ways && tags[way] == tag && entries[way].key == *key {
		return slot(home*16) + slot(way)
	}
	for way, t := range tags {
		if t == tag && entries[way].key == *key {
			return slot(home*16 + way)
		}
	}
	return noSlot
}

// insert adds a flow that is not in the table, unless its bucket has nothing to evict.
func (r *recent) insert(hash uint64, key *Key, s state, now Millis) bool {
	home := r.home(hash)
	b := &r.buckets[home]
	var way int
	switch {
	case b.used != fullMask:
		way = bits.TrailingZeros16(^b.used)
		b.used |= 1 << (way & 15)
		r.counts.Size++
	case b.halfOpen != 0:
		way = anyOf(b.halfOpen, hash>>16)
		r.counts.Evicted++
	case b.evictable != 0:
		way = r.olderOf(home, anyOf(b.evictable, hash>>16), anyOf(b.evictable, hash>>24))
		r.counts.Evicted++
	default:
		return false
	}
	b.tags[way] = tagOf(hash)
	b.rank(way, s)
	e := &r.entries[home][way]
	e.key, e.state, e.seen = *key, s, now
	return true
}

// anyOf picks a set bit by the low byte of random.
func anyOf(set uint16, random uint64) int {
	from := int(uint8(random)) * ways >> 8
	way := from + bits.TrailingZeros32((uint32(set)|uint32(set)<<ways)>>(from&15))
	if way >= ways {
		way -= ways
	}
	return way
}

func (r *recent) olderOf(home, a, b int) int {
	if entries := &r.entries[home]; entries[a].seen.Since(entries[b].seen) > 0 {
		return b
	}
	return a
}

// rank records how readily an entry gives way. One that the EFD table contradicts must stay.
func (b *bucket) rank(way int, s state) {
	bit := uint16(1) << (way & 15)
	b.halfOpen &^= bit
	b.evictable &^= bit
	switch {
	case s&(closed|confirmed|midStream|stale|pending) == 0:
		b.halfOpen |= bit
	case s&(stale|pending) == 0 && s&(closed|confirmed) != confirmed:
		b.evictable |= bit
	}
}

func (r *recent) set(at slot, s state) {
	r.at(at).state = s
	r.buckets[at/16].rank(int(at%16), s)
}

func (r *recent) remove(at slot) {
	b, bit := &r.buckets[at/16], uint16(1)<<(at%16)
	b.tags[at%16] = 0
	b.used, b.halfOpen, b.evictable = b.used&^bit, b.halfOpen&^bit, b.evictable&^bit
	r.counts.Size--
}

// isCrowded reports whether the slot's bucket is running out of entries to evict.
func (r *recent) isCrowded(at slot) bool {
	b := &r.buckets[at/16]
	return bits.OnesCount16(b.used&^b.halfOpen&^b.evictable) >= crowded
}
