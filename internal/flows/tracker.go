package flows

import (
	"sync/atomic"

	"github.com/weir-lb/weir/efd"
	"github.com/weir-lb/weir/internal/wire"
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
	Follows Event = 0x80 // an ICMP error or a later fragment: goes where its flow goes, and starts none
)

// Hints beyond those of recent.probe, for packets that an earlier one of the burst affects.
const (
	lookAgain = 0xfe
	waitTurn  = 0xff
)

// A Burst is packets on their way through the tables, as an array for each field.
type Burst struct {
	Keys     [BurstSize]Key
	Services [BurstSize]uint16
	Events   [BurstSize]Event
	Hashes   [BurstSize]uint64
	Backends [BurstSize]uint32
	N        int

	values [BurstSize]uint32
	hints  [BurstSize]uint8
	rest   [BurstSize]uint8
}

// Counts is one tracker's counters.
type Counts struct {
	// Recent, EFD and HRW count the step that named a packet's backend.
	Recent, EFD, HRW   uint64
	Untracked, Evicted uint64
	// Size is the number of recent flows.
	Size uint64
}

// A Tracker is one lcore's view of the flows. Only that lcore calls its methods.
type Tracker struct {
	secret   secret
	rules    *Rules
	now      Millis
	activity activity
	recent   recent
	counts   *Counts
	reader   *efd.Reader
	store    *Store
	scanner  scanner

	// stamps tells cheaply that a flow was not inserted earlier in this burst.
	stamps [4096]uint8
	stamp  uint8

	handoff handoff
	epoch   atomic.Uint64 // of the activity in use
	purged  atomic.Uint64
}

// Use switches to newer rules. It must come before the first burst.
func (t *Tracker) Use(r *Rules) { t.rules = r }

// Find sets Hashes, and Backends for the packets whose flows are known. It returns the indexes of
// the rest: set their Backends to where a new flow would go, or None, and pass them to Settle.
func (t *Tracker) Find(b *Burst) (rest []uint8) {
	hashes := b.Hashes[:b.N]
	for i := range hashes {
		hashes[i] = t.secret.hash(&b.Keys[i])
	}
	t.recent.prefetch(hashes)
	t.reader.Prefetch(hashes)
	t.recent.probe(hashes, b.hints[:])
	t.reader.Resolve(hashes, b.values[:])

	rest = b.rest[:0]
	for i := t.findEstablished(b, 0); i < b.N; i = t.findEstablished(b, i+1) {
		if b.hints[i] == 0 && t.rules.owner(b.values[i]&^uint32(closed))&^Down != b.Services[i] {
			rest = append(rest, uint8(i))
		} else if b.hints[i] == waitTurn || !t.recall(b, i) {
			b.hintFlow(i, waitTurn)
			rest = append(rest, uint8(i))
		}
	}
	return rest
}

// findEstablished serves plain packets of open flows from the EFD table, from index i until it meets
// any other. It decodes the value of that one too.
func (t *Tracker) findEstablished(b *Burst, i int) int {
	owners, first := t.rules.Owners, i
	for ; i < b.N && uint(i) < BurstSize; i++ {
		hash := b.Hashes[i]
		id := b.values[i] ^ checkWord(hash)
		if b.hints[i]|uint8(b.Events[i]) != 0 || int(id) >= len(owners) || owners[id] != b.Services[i] {
			b.values[i] = id
			break
		}
		b.Backends[i] = id
		t.activity.marks[b.Keys[i].VIP&1].mark(hash)
	}
	t.counts.EFD += uint64(i - first)
	return i
}

// hintFlow sets the hint of packet i and of the later ones of its flow.
func (b *Burst) hintFlow(i int, hint uint8) {
	for j, hash := range b.Hashes[i:b.N] {
		if hash == b.Hashes[i] {
			b.hints[i+j] = max(b.hints[i+j], hint)
		}
	}
}

// Settle starts or moves the flows of the packets that Find left, in order.
func (t *Tracker) Settle(b *Burst, rest []uint8) {
	t.stamp++
	for _, i := range rest {
		i %= BurstSize
		stamp := &t.stamps[b.Hashes[i]%uint64(len(t.stamps))]
		if b.hints[i] == 0 && *stamp != t.stamp {
			t.start(b, int(i), 0)
		} else if !t.recall(b, int(i)) {
			t.replace(b, int(i))
		}
		*stamp = t.stamp
	}
}

// Hash is the tables' secret hash.
func (t *Tracker) Hash(k *Key) uint64 { return t.secret.hash(k) }
