// Package fullnat is the table of connections whose source and destination weir both rewrites.
//
// A connection is one cache line with two keys: that of the client's packets, and that of the
// server's. One index leads to it from either, and all lcores read both without locks. So a packet
// may arrive on any lcore. Each [Worker] fills and frees its own part of the entries.
//
//	table    the entries and the index
//	conn     a connection's phases
//	worker   opening, and the choice of a port
//	sweep    expiry and eviction
//	walk     reading and restoring from the control side
package fullnat

import (
	"fmt"
	"math/bits"
	"math/rand/v2"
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
	// entriesPerBucket leaves a full table's buckets a quarter full, so a key's first word is nearly always free.
	entriesPerBucket = 2
)

// A Table is the connections of all lcores.
type Table struct {
	entries  []entry // by slot; slot 0 stays free
	index    []bucket
	slotMask uint32
	secret   [4]uint64
	workers  []*Worker
	arena    offheap.Arena
	// spill takes the words whose bucket is full, about one in a million.
	spill [1024]uint32
}

// New maps a table for so many connections. The secret keys its hash; 0 draws one.
func New(capacity, lcores int, secret uint64) (*Table, error) {
	share := capacity
	if lcores > 1 { // a NIC spreads the flows only roughly evenly
		share = (capacity + capacity/8 + lcores) / lcores
	}
	slots := 1 + share*lcores
	t := &Table{slotMask: 1<<bits.Len(uint(max(slots, bucketSize))) - 1}
	t.entries = offheap.Slice[entry](&t.arena, slots, offheap.AnyNode)
	t.index = offheap.Slice[bucket](&t.arena, slots/entriesPerBucket+1, offheap.AnyNode)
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

// HashAll is Hash for a burst.
func (t *Table) HashAll(keys []flows.Key, hashes []uint64) {
	hashes = hashes[:len(keys)]
	for i := range keys {
		hashes[i] = t.Hash(&keys[i])
	}
}

func (t *Table) bucket(hash uint64) *bucket { return &t.index[hash>>32*uint64(len(t.index))>>32] }

func (t *Table) spillOf(hash uint64) *uint32 { return &t.spill[hash%uint64(len(t.spill))] }

// word is what the index holds for a key and its slot.
func (t *Table) word(hash uint64, slot uint32) uint32 { return uint32(hash)&^t.slotMask | slot }

// Find fills in c if a packet from this side with this key belongs to a connection.
func (t *Table) Find(side Side, key *flows.Key, hash uint64, c *Conn) bool {
	return t.findOther(side, key, hash, 0, c)
}

// findOther is Find that passes over one slot.
func (t *Table) findOther(side Side, key *flows.Key, hash uint64, not uint32, c *Conn) bool {
	b, tag, mask := t.bucket(hash), t.word(hash, 0), t.slotMask
	for i := range b {
		if slot := atomic.LoadUint32(&b[i]) ^ tag; slot <= mask && slot != not && t.At(slot, side, key, c) {
			return true
		}
	}
	slot := atomic.LoadUint32(t.spillOf(hash)) ^ tag
	return slot <= mask && slot != not && t.At(slot, side, key, c)
}

// At is Find for a slot that Guess gave.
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

// Guess gives each hash the slot that most likely has its key, or 0, and brings that entry into the cache.
// Its loads are in loops of their own, so that many of them wait for memory at once.
// It reports whether every hash has a slot.
func (w *Worker) Guess(hashes []uint64, slots []uint32) bool {
	t, mask, touched := w.Table, w.slotMask, uint32(0)
	slots = slots[:len(hashes)]
	for i, hash := range hashes {
		slots[i] = t.bucket(hash)[hash%bucketSize]
	}
	for i, hash := range hashes {
		tag := uint32(hash) &^ mask
		slot := slots[i] ^ tag
		if slot > mask {
			slot = t.bucket(hash).search(hash, tag, mask)
		}
		slots[i] = slot
	}
	entries, least := t.entries, mask
	for _, slot := range slots {
		touched, least = touched+entries[slot].seen, min(least, slot)
	}
	w.touched = touched
	return least != 0
}

func (b *bucket) search(hash uint64, tag, mask uint32) uint32 {
	for i := uint64(1); i < bucketSize; i++ {
		if slot := b[(hash+i)%bucketSize] ^ tag; slot <= mask {
			return slot
		}
	}
	return 0
}

// link enters a key in the index, and reports whether there was room.
func (t *Table) link(hash uint64, slot uint32) bool {
	b, word := t.bucket(hash), t.word(hash, slot)
	for i := range uint64(bucketSize) {
		if at := &b[(hash+i)%bucketSize]; atomic.LoadUint32(at) == 0 && atomic.CompareAndSwapUint32(at, 0, word) {
			return true
		}
	}
	return atomic.CompareAndSwapUint32(t.spillOf(hash), 0, word)
}

// unlink takes a key out of the index, unless another worker has.
func (t *Table) unlink(hash uint64, slot uint32) {
	b, word := t.bucket(hash), t.word(hash, slot)
	for i := range uint64(bucketSize) {
		if at := &b[(hash+i)%bucketSize]; atomic.LoadUint32(at) == word {
			atomic.CompareAndSwapUint32(at, word, 0)
			return
		}
	}
	if at := t.spillOf(hash); atomic.LoadUint32(at) == word {
		atomic.CompareAndSwapUint32(at, word, 0)
	}
}
