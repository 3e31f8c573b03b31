// Package fullnat is the table of connections whose source and destination weir both rewrites.
//
// A connection is one cache line with two keys: that of the client's packets, and that of the
// server's. One index leads to it from either, and all lcores read both without locks. So a packet
// may arrive on any lcore. Each [Worker] fills and frees its own part of the entries.
//
//	table    the entries and the index
//	conn     a connection's phases
//	pass     the fast path
//	worker   opening, and the choice of a port
//	sweep    expiry and eviction
//	ahead    loading what eviction will need
//	walk     reading and restoring from the control side
package fullnat

import (
	"fmt"
	"math/bits"
	"math/rand/v2"
	"runtime"
	"sync/atomic"

	"github.com/weir-lb/weir/internal/packet/flows"
	"github.com/weir-lb/weir/internal/packet/offheap"
)

// A Side is the end of a connection that sent a packet.
type Side uint8

// The sides. In a server's key, Client is the server's address and VIP stands for the source.
const (
	Client Side = iota
	Server
)

// An entry's keys change only while it is free. A reader checks the generation in state after reading them.
type entry struct {
	keys  [2]flows.Key
	state uint32
	seen  uint32
	// isn has each side's initial sequence number. In a free entry, isn[0] is the next free slot.
	isn [2]uint32
}

// A bucket is a cache line of the index. A word is 0, or high bits of a key's hash above an entry's slot.
type bucket [bucketSize]uint32

const (
	bucketSize = 16
	// An entry has two words, so a full table's buckets hold six on average.
	entriesPerBucket = 3
	// In a full table about one word in 3,000 spills, which leaves a spill bucket under three.
	entriesPerSpill = 4096
	minSpill        = 16
)

// storesInOrder says that other CPUs see plain stores in the order of the program.
const storesInOrder = runtime.GOARCH == "amd64"

// A Table is the connections of all lcores.
type Table struct {
	entries  []entry // by slot; slot 0 stays free
	index    []bucket
	slotMask uint32
	// alone says that one lcore does all the writing, on a CPU that keeps stores in order.
	alone   bool
	secret  [4]uint64
	workers []*Worker
	arena   offheap.Arena
	// spill takes the words whose bucket is full.
	spill []bucket
}

// New maps a table for so many connections. The secret keys its hash; 0 draws one.
func New(capacity, lcores int, secret uint64) (*Table, error) {
	share := capacity
	if lcores > 1 { // a NIC spreads the flows only roughly evenly
		share = (capacity + capacity/8 + lcores) / lcores
	}
	slots := 1 + share*lcores
	t := &Table{slotMask: 1<<bits.Len(uint(max(slots, bucketSize))) - 1, alone: lcores == 1 && storesInOrder}
	t.entries = offheap.Slice[entry](&t.arena, slots, offheap.AnyNode)
	t.index = offheap.Slice[bucket](&t.arena, slots/entriesPerBucket+1, offheap.AnyNode)
	t.spill = offheap.Slice[bucket](&t.arena, slots/entriesPerSpill+minSpill, offheap.AnyNode)
	if err := t.arena.Err(); err != nil {
		_ = t.arena.Free()
		return nil, fmt.Errorf("no memory for %d fullnat connections: %w; lower flows.capacity", capacity, err)
	}
	if secret == 0 {
		secret = rand.Uint64() //nolint:gosec // The runtime seeds it.
	}
	draw := rand.NewPCG(secret, 0)
	for i := range t.secret {
		t.secret[i] = draw.Uint64()
	}
	for i := range lcores {
		first := uint32(1 + i*share)
		t.workers = append(t.workers, &Worker{Table: t, first: first, unused: first, end: first + uint32(share), hand: first, swept: first})
	}
	return t, nil
}

// Close frees the table.
func (t *Table) Close() error { return t.arena.Free() }

// Capacity is the most connections that the table holds.
func (t *Table) Capacity() int { return len(t.entries) - 1 }

// Size is the table's memory in bytes.
func (t *Table) Size() int { return t.arena.Size() }

// Worker returns an lcore's part.
func (t *Table) Worker(lcore int) *Worker { return t.workers[lcore] }

const golden = 0x9e3779b97f4a7c15

// Hash is the table's secret hash.
func (t *Table) Hash(k *flows.Key) uint64 {
	address := flows.Mix(k.Client.Hi^t.secret[0], k.Client.Lo^t.secret[1])
	return flows.Mix(flows.Mix(address^t.secret[2], (uint64(k.Ports)|uint64(k.VIP)<<32)^t.secret[3]), golden)
}

func (t *Table) hashPortable(keys []flows.Key, hashes []uint64) {
	hashes = hashes[:len(keys)]
	for i := range keys {
		hashes[i] = t.Hash(&keys[i])
	}
}

func (t *Table) bucket(hash uint64) *bucket { return &t.index[hash>>32*uint64(len(t.index))>>32] }

func (t *Table) spillOf(hash uint64) *bucket {
	return &t.spill[hash*golden>>32*uint64(len(t.spill))>>32]
}

// homes are the buckets that may hold a key's word.
func (t *Table) homes(hash uint64) [2]*bucket { return [2]*bucket{t.bucket(hash), t.spillOf(hash)} }

// maySpill reports whether a key's word can be in its spill bucket.
func (t *Table) maySpill(hash uint64) bool {
	return t.spillOf(hash).match(t.word(hash, 0), t.slotMask) != 0
}

// word is what the index holds for a key and its slot.
func (t *Table) word(hash uint64, slot uint32) uint32 { return uint32(hash)&^t.slotMask | slot }

// Find fills in c if a packet from this side with this key belongs to a connection.
func (t *Table) Find(side Side, key *flows.Key, hash uint64, c *Conn) bool {
	return t.findOther(side, key, hash, 0, c)
}

// findOther is Find that passes over one slot.
func (t *Table) findOther(side Side, key *flows.Key, hash uint64, not uint32, c *Conn) bool {
	tag, mask := t.word(hash, 0), t.slotMask
	for _, b := range t.homes(hash) {
		for words := b.match(tag, mask); words != 0; words &= words - 1 {
			if slot := atomic.LoadUint32(&b[bits.TrailingZeros32(words)%bucketSize]) ^ tag; slot <= mask && slot != not && t.At(slot, side, key, c) {
				return true
			}
		}
	}
	return false
}

// At is Find for one slot.
func (t *Table) At(slot uint32, side Side, key *flows.Key, c *Conn) bool {
	e := &t.entries[slot]
	s, own := state(atomic.LoadUint32(&e.state)), &e.keys[side&1]
	// A detached connection still holds its port, so the server's key finds it.
	if s.phase()+phase(side) <= detached || own.Client != key.Client || own.Ports != key.Ports || own.VIP != key.VIP {
		return false
	}
	c.Peer, c.entry, c.slot, c.state = e.keys[side&1^1], e, slot, s
	return (state(atomic.LoadUint32(&e.state))^s)&generationBits == 0
}

// loadBuckets stands in for a prefetch. In a loop of their own, many loads wait for memory at once.
func (t *Table) loadBuckets(hashes []uint64) {
	for _, hash := range hashes {
		atomic.LoadUint32(&t.bucket(hash)[0])
	}
}

func (t *Table) guessPortable(hashes []uint64, slots []uint32) bool {
	t.loadBuckets(hashes)
	for i, hash := range hashes {
		b := t.bucket(hash)
		slots[i] = 0
		if at := b.first(t.word(hash, 0), t.slotMask); at < bucketSize {
			slots[i] = atomic.LoadUint32(&b[at]) & t.slotMask
		}
	}
	least := t.slotMask
	for _, slot := range slots[:len(hashes)] {
		atomic.LoadUint32(&t.entries[slot].state)
		least = min(least, slot)
	}
	return least != 0
}

// first is the place of the first word with this tag, or 32.
func (b *bucket) first(tag, mask uint32) uint32 {
	for i := range b {
		if atomic.LoadUint32(&b[i])&^mask == tag {
			return uint32(i)
		}
	}
	return 32
}

// matchPortable has a bit for each word with this tag.
func (b *bucket) matchPortable(tag, mask uint32) (words uint32) {
	for i := range b {
		if atomic.LoadUint32(&b[i])&^mask == tag {
			words |= 1 << i
		}
	}
	return words
}

// surveyPortable has a bit for the first free word of b, and 16 bits higher for that of other. The high half is
// 0 unless a bucket has its tag.
func (b *bucket) surveyPortable(other *bucket, tag, otherTag, mask uint32) uint64 {
	if min(b.first(tag, mask), other.first(otherTag, mask)) < bucketSize {
		return 1 << 32
	}
	return uint64(uint32(1)<<b.first(0, 0) | uint32(1)<<bucketSize<<other.first(0, 0))
}

// locatePortable gives each hash the place of its slot's word in its bucket, or 32. A slot has two hashes.
func (t *Table) locatePortable(hashes []uint64, slots, places []uint32) {
	t.loadBuckets(hashes)
	for i, hash := range hashes {
		places[i] = t.bucket(hash).first(t.word(hash, slots[i/2]), 0)
	}
}

// replace is a compare-and-swap of a word that the caller has just read. A locked instruction costs as much as
// the rest of a packet's work, so a sole writer does without.
func (t *Table) replace(at *uint32, old, next uint32) bool {
	if t.alone {
		*at = next
		return true
	}
	return atomic.CompareAndSwapUint32(at, old, next)
}

// link enters a key in the index, and reports whether there was room.
func (t *Table) link(hash uint64, slot uint32) bool { return t.exchange(hash, 0, t.word(hash, slot)) }

// unlink takes a key out of the index, unless another worker has.
func (t *Table) unlink(hash uint64, slot uint32) { t.exchange(hash, t.word(hash, slot), 0) }

// exchange replaces the first word old in a key's buckets, and reports whether it found one.
func (t *Table) exchange(hash uint64, old, next uint32) bool {
	for _, b := range t.homes(hash) {
		for i := range b {
			if at := &b[i]; atomic.LoadUint32(at) == old && t.replace(at, old, next) {
				return true
			}
		}
	}
	return false
}
