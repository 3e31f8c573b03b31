package efd

import (
	"unsafe"

	"github.com/weir-lb/weir/internal/packet/offheap"
)

// The words of a slot. A free slot's value is the next free slot.
const (
	valueWord = iota
	noteWord
	keyWord
)

// A pool stores the keys. A key keeps its slot for life, which is what lets Scan resume.
type pool struct {
	words           []uint32
	live            []uint64 // a bit for each slot
	stride, keySize int
	capacity, used  int
	highWater       uint32 // no slot from here on was ever used
	firstFree       uint32 // meaningful while used < highWater
}

func newPool(a *offheap.Arena, capacity, keySize int) pool {
	stride := keyWord + (keySize+3)/4
	return pool{
		words:  offheap.Cold[uint32](a, capacity*stride, offheap.AnyNode),
		live:   offheap.Slice[uint64](a, (capacity+63)/64, offheap.AnyNode),
		stride: stride, keySize: keySize, capacity: capacity,
	}
}

func (p *pool) room() int { return p.capacity - p.used }

func (p *pool) isLive(slot uint32) bool { return p.live[slot/64]>>(slot%64)&1 != 0 }

func (p *pool) word(slot uint32, i int) *uint32 { return &p.words[int(slot)*p.stride+i] }

func (p *pool) key(slot uint32) []byte {
	return unsafe.Slice((*byte)(unsafe.Pointer(p.word(slot, keyWord))), p.keySize)
}

func (p *pool) entry(slot uint32) Entry {
	return Entry{Key: p.key(slot), Value: *p.word(slot, valueWord), Note: p.word(slot, noteWord)}
}

// take stores key in a free slot, of which there must be one.
func (p *pool) take(key []byte) uint32 {
	slot := p.highWater
	if p.used < int(p.highWater) {
		slot = p.firstFree
		p.firstFree = *p.word(slot, valueWord)
		prefetch(unsafe.Pointer(p.word(p.firstFree, valueWord)), uintptr(4*p.stride))
	} else {
		p.highWater++
	}
	p.used++
	p.live[slot/64] |= 1 << (slot % 64)
	*p.word(slot, noteWord) = 0
	copy(p.key(slot), key)
	return slot
}

func (p *pool) release(slot uint32) {
	*p.word(slot, valueWord) = p.firstFree
	p.firstFree = slot
	p.used--
	p.live[slot/64] &^= 1 << (slot % 64)
}
