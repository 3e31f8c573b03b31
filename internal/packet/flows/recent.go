package flows

import (
	"math/bits"

	"github.com/weir-lb/weir/internal/packet/offheap"
)

// The SIMD generator mirrors these sizes.
const (
	ways     = 13
	fullMask = 1<<ways - 1
	// crowded is the number of open flows from which a bucket passes them on early.
	crowded          = 7
	overrideCounters = 1 << 12
)

// A bucket is half a cache line. It shows a miss, and which entry to evict, without reading any.
type bucket struct {
	tags [ways]uint16 // 0 where free
	used uint16
	// The two masks sort the entries. Those in neither are never evicted.
	//
	//	brief only   half-open
	//	both         closed after a handshake
	//	weak only    any other that is not a conversation
	brief, weak uint16
}

type entry struct {
	key   Key
	state state
	seen  Millis
}

// class is the entry's idle timeout. A flow that has sent only SYNs has the short one.
func (e *entry) class() Class {
	if e.state.isHalfOpen() {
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
	// overrides counts, for groups of buckets, the entries that may contradict the EFD table. It is
	// small enough to stay in the CPU's cache, and spares most established packets their bucket.
	overrides *[overrideCounters]uint16
}

func newRecent(a *offheap.Arena, size, node int, counts *Counts) recent {
	n := 1 << bits.Len(uint((size-1)/ways))
	return recent{offheap.Slice[bucket](a, n, node), offheap.Slice[[ways]entry](a, n, node), counts, new([overrideCounters]uint16)}
}

func tagOf(hash uint64) uint16 { return uint16(hash) | 1 }

func (r *recent) home(hash uint64) int { return int(hash>>32) & (len(r.buckets) - 1) }

func (r *recent) at(s slot) *entry { return &r.entries[s/16][s%16] }

// probe is 1 more than the first way with the hash's tag, or 0.
func (r *recent) probe(hash uint64) uint8 {
	b := &r.buckets[r.home(hash)]
	for used := b.used; used != 0; used &= used - 1 {
		if way := bits.TrailingZeros16(used); b.tags[way] == tagOf(hash) {
			return uint8(way + 1)
		}
	}
	return 0
}

func (r *recent) overridesOf(home int) *uint16 { return &r.overrides[home%overrideCounters] }

// setState keeps overrides in step. A free entry has none of overrideBits.
func (r *recent) setState(home int, e *entry, s state) {
	if was, is := e.state&overrideBits != 0, s&overrideBits != 0; is && !was {
		*r.overridesOf(home)++
	} else if was && !is {
		*r.overridesOf(home)--
	}
	e.state = s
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

func (r *recent) isFull(hash uint64) bool { return r.buckets[r.home(hash)].used == fullMask }

// victim chooses the way that a new entry takes in a full bucket, or -1. The most numerous sort
// gives way, so a flood of one sort takes no more than its part of the bucket.
func (r *recent) victim(home int, hash uint64, s state) int {
	b := &r.buckets[home]
	set, halfOpen, weak := b.brief&b.weak, b.brief&^b.weak, b.weak&^b.brief
	if bits.OnesCount16(halfOpen) > bits.OnesCount16(set) {
		set = halfOpen
	}
	if bits.OnesCount16(weak) > bits.OnesCount16(set) {
		set = weak
	}
	if s&^idBits == 0 {
		// A plain SYN is as well off in the overflow table as the one that it would send there.
		set &= b.brief & b.weak
	}
	if set == 0 {
		return -1
	}
	return r.olderOf(home, anyOf(set, hash>>16), anyOf(set, hash>>24))
}

// put fills a way that is marked as used.
func (r *recent) put(home, way int, hash uint64, key *Key, s state, now Millis) slot {
	b, e := &r.buckets[home], &r.entries[home][way]
	b.tags[way] = tagOf(hash)
	b.sort(way, s)
	r.setState(home, e, s)
	e.key, e.seen = *key, now
	return slot(home*16 + way)
}

// insert adds a flow that is not in the recent table, and may evict another. It returns noSlot if none gives way.
func (t *Tracker) insert(hash uint64, key *Key, s state) slot {
	r, home := &t.recent, t.recent.home(hash)
	if b := &r.buckets[home]; b.used != fullMask {
		way := bits.TrailingZeros16(^b.used)
		b.used |= 1 << (way & 15)
		t.counts.Size++
		return r.put(home, way, hash, key, s, t.now)
	}
	way := r.victim(home, hash, s)
	if way < 0 {
		return noSlot
	}
	e := &r.entries[home][way]
	t.counts.Evicted++
	t.lose(t.secret.hash(&e.key), &e.key, e.state, e.seen)
	return r.put(home, way, hash, key, s, t.now)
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

// sort records how readily an entry gives way. One that contradicts the EFD table must stay.
func (b *bucket) sort(way int, s state) {
	bit := uint16(1) << (way & 15)
	b.brief &^= bit
	b.weak &^= bit
	switch {
	case s&(overrideBits|pending) != 0:
	case s.isHalfOpen():
		b.brief |= bit
	case s&(closed|midStream) == closed:
		b.brief |= bit
		b.weak |= bit
	case s&closed != 0: // a flood of RSTs or FINs must not push out half-closed connections
		b.weak |= bit
	// A few handshakes stay whatever comes, but a flood of them must leave room for conversations.
	case s.rank() < Conversation && (s&midStream != 0 || bits.OnesCount16(b.used&^b.brief&^b.weak) >= crowded):
		b.weak |= bit
	}
}

func (r *recent) set(at slot, s state) {
	r.setState(int(at/16), r.at(at), s)
	r.buckets[at/16].sort(int(at%16), s)
}

func (r *recent) remove(at slot) {
	b, bit := &r.buckets[at/16], uint16(1)<<(at%16)
	b.tags[at%16] = 0
	r.setState(int(at/16), r.at(at), r.at(at).state&^overrideBits)
	b.used, b.brief, b.weak = b.used&^bit, b.brief&^bit, b.weak&^bit
	r.counts.Size--
}

// isCrowded reports whether the slot's bucket is filling up with open flows.
func (r *recent) isCrowded(at slot) bool {
	b := &r.buckets[at/16]
	return bits.OnesCount16(b.used&^b.brief) >= crowded
}
