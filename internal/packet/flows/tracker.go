package flows

import (
	"math/bits"
	"sync/atomic"

	"github.com/weir-lb/weir/efd"
	"github.com/weir-lb/weir/internal/packet/wire"
)

// BurstSize is the most packets in a Burst.
const BurstSize = efd.MaxBatch

// None is the backend of a packet that has none.
const None = ^uint32(0)

// An Event is what a packet means for its flow. It is 0 for most.
type Event uint8

// The events. Those of TCP have the values of its flags.
const (
	Opens   Event = wire.SYN
	Closes  Event = wire.FIN | wire.RST
	OfTCP         = Opens | Closes
	resets  Event = wire.RST
	Related Event = 0x80 // an ICMP error or a later fragment: goes where its flow goes, and starts none
)

// Hints beyond those of recent.probe, for packets that an earlier one of the burst affects.
const (
	lookAgain = 0xfe
	waitTurn  = 0xff
)

// A Burst is packets on their way through the tables, as an array for each field. The SIMD
// generator mirrors the arrays.
type Burst struct {
	Keys     [BurstSize]Key
	Hashes   [BurstSize]uint64
	Backends [BurstSize]uint32
	Services [BurstSize]uint16
	Events   [BurstSize]Event

	hints  [BurstSize]uint8
	values [BurstSize]uint32
	// The SIMD code's notes of where each flow is marked: an address, and the bits' numbers.
	markWords, markBits [BurstSize]uint64
	// misses lists the packets that the cache did not serve, and missHashes their hashes.
	// found has the EFD table's answers for them, or without a cache for all packets.
	missHashes [BurstSize]uint64
	found      [BurstSize]uint32
	misses     [BurstSize]uint8

	// Segments reads what only a few packets are asked for.
	Segments Segments

	N    int
	rest [BurstSize]uint8
	// slowPath has a bit for each packet that is not simply established, and unknown for those of
	// them that no table has.
	slowPath, unknown uint64

	// Named has a bit for each packet that names its own backend. Neither persistence nor earlier
	// weights place its flow.
	Named uint64
}

func (b *Burst) isNamed(i int) bool { return b.Named>>i&1 != 0 }

// Segments gives access to the TCP headers of a burst.
type Segments interface {
	// Segment is the sequence number of packet i, and the size of its payload.
	Segment(i int) (seq, payload uint32)
}

// Counts is one tracker's counters.
type Counts struct {
	// Recent, EFD and HRW count the step that named a packet's backend.
	Recent, EFD, HRW uint64
	// Recovered is the part of Recent that an overflow table answered, and OldWeights the part of
	// HRW that earlier weights placed.
	Recovered, OldWeights uint64
	// Untracked counts the flows past their SYN for which the recent table had no room.
	Untracked, Evicted uint64
	// Cached is the part of EFD that the cache answered.
	Cached uint64
	// Size is the number of recent flows.
	Size uint64
}

// A Tracker is one lcore's view of the flows. Only that lcore calls its methods.
type Tracker struct {
	secret   secret
	rules    *Rules
	now      Millis
	activity activity
	cache    cache
	recent   recent
	counts   *Counts
	reader   *efd.Reader
	store    *Store
	scanner  scanner

	overflow *overflow
	// syns has the backend that each recent SYN went to, by flow and sequence number.
	syns   lines
	losses pendingLosses
	// clientKey is working space, because a key on the stack would escape to the heap.
	clientKey Key
	// What the writer had published at the last call of Age.
	storeHasRoom, reportCloses bool

	// stamps tells cheaply that a flow was not inserted earlier in this burst.
	stamps [4096]uint8
	stamp  uint8

	ring   requestRing
	epoch  atomic.Uint64 // of the activity in use
	purged atomic.Uint64
}

// Lookup sets Hashes, and Backends for the packets whose flows are known. It returns the indexes of
// the rest: set their Backends to where a new flow would go, or None, and pass them to Insert.
func (t *Tracker) Lookup(b *Burst) (rest []uint8) {
	b.hints = [BurstSize]uint8{}
	if !t.cache.active || !t.lookUpCached(b) {
		t.hashKeys(b)
		t.reader.Prefetch(b.Hashes[:b.N])
		t.reader.Resolve(b.Hashes[:b.N], b.found[:])
		t.classify(b)
		t.cache.count(b.N, 0)
	}
	if b.slowPath == 0 {
		t.counts.EFD += uint64(b.N)
		return nil
	}
	t.cache.removeSlow(b)

	var left uint64
	for i := b.nextKnown(0); i < BurstSize; i = b.nextKnown(i + 1) {
		if b.hints[i] == waitTurn || !t.lookUp(b, i) {
			b.hintFlow(i, waitTurn)
			left |= 1 << i
		}
	}
	t.counts.EFD += uint64(b.N - bits.OnesCount64(b.slowPath))
	rest = b.list(left | b.unknown)
	t.prefetchFreeSlots(b, rest)
	return rest
}

var everyPacket = func() (all [BurstSize]uint8) {
	for i := range all {
		all[i] = uint8(i)
	}
	return all
}()

// list turns a set of packets into their indexes.
func (b *Burst) list(set uint64) []uint8 {
	n := bits.OnesCount64(set)
	if b.rest = everyPacket; n < b.N {
		for i := range b.rest[:n] {
			b.rest[i], set = uint8(bits.TrailingZeros64(set)), set&(set-1)
		}
	}
	return b.rest[:n]
}

// nextKnown is the first slow-path packet from i on that a table may have, or BurstSize.
func (b *Burst) nextKnown(i int) int {
	return bits.TrailingZeros64(b.slowPath &^ b.unknown >> i << i)
}

func (t *Tracker) hashKeysPortable(b *Burst) {
	for i := range b.N {
		b.Hashes[i] = t.secret.hash(&b.Keys[i])
	}
}

// classifyPortable asks the recent table for hints and decodes the EFD table's values. It serves the
// plain packets of open, established flows, and notes the others in slowPath and unknown.
func (t *Tracker) classifyPortable(b *Burst) {
	b.slowPath, b.unknown = 0, 0
	for i, hash := range b.Hashes[:b.N] {
		id := b.found[i] ^ checkWord(hash)
		b.values[i], b.Backends[i] = id, id
		established := b.Events[i] == 0 && t.rules.owner(id) == b.Services[i]
		if !established || *t.recent.overridesOf(t.recent.home(hash)) != 0 {
			b.hints[i] = t.recent.probe(hash)
		}
		if established && b.hints[i] == 0 {
			t.activity.marks[b.Keys[i].VIP&1].mark(hash)
			continue
		}
		b.slowPath |= 1 << i
		if b.hints[i] == 0 && t.rules.owner(id&^uint32(closeBits))&^Down != b.Services[i] {
			b.unknown |= 1 << i
		}
	}
}

// hintFlow sets the hint of packet i and of the later ones of its flow, which then need a closer look.
func (b *Burst) hintFlow(i int, hint uint8) {
	for j := i; j < b.N; j++ {
		if b.Hashes[j] == b.Hashes[i] {
			b.hints[j] = max(b.hints[j], hint)
			b.slowPath, b.unknown = b.slowPath|1<<j, b.unknown&^(1<<j)
		}
	}
}

// Insert starts or moves the flows of the packets that Lookup left, in order.
func (t *Tracker) Insert(b *Burst, rest []uint8) {
	t.stamp++
	for len(rest) > 0 {
		i, done := rest[0]%BurstSize, 1
		stamp := &t.stamps[b.Hashes[i]%uint64(len(t.stamps))]
		switch service := t.rules.Services[b.Services[i]]; {
		case service.Stateless:
			if b.Backends[i] != None {
				t.counts.HRW++
			}
		case b.hints[i] == 0 && *stamp != t.stamp:
			if b.Events[i] != Opens || !t.recent.isFull(b.Hashes[i]) {
				t.start(b, int(i), service)
			} else if done = t.overflowSYNs(b, rest, service); done == 0 {
				done = 1
				t.startHandshake(b, int(i), service)
			}
		case !t.lookUp(b, int(i)):
			t.replace(b, int(i), service)
		}
		*stamp, rest = t.stamp, rest[done:]
	}
	t.flushLosses()
}

// Hash is the tables' secret hash.
func (t *Tracker) Hash(k *Key) uint64 { return t.secret.hash(k) }
