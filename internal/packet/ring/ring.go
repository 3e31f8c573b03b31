// Package ring passes byte strings from one goroutine to one other, with no lock, wait or allocation.
package ring

import (
	"sync/atomic"

	"golang.org/x/sys/cpu"

	"github.com/weir-lb/weir/internal/packet/offheap"
)

// A Ring is a queue of slots of one size.
type Ring struct {
	data    []byte
	lengths []uint32
	size    int
	_       cpu.CacheLinePad
	written atomic.Uint32
	_       cpu.CacheLinePad
	read    atomic.Uint32
	_       cpu.CacheLinePad
}

// New makes a ring whose number of slots is a power of two. It is unusable if a.Err is set.
func New(a *offheap.Arena, slots, size, node int) *Ring {
	if slots <= 0 || slots&(slots-1) != 0 {
		panic("ring: the number of slots must be a power of two")
	}
	return &Ring{data: offheap.Slice[byte](a, slots*size, node), lengths: make([]uint32, slots), size: size}
}

func (r *Ring) index(n uint32) int { return int(n) & (len(r.lengths) - 1) }

// Slot is the space for the producer's next string, or nil if the ring is full.
func (r *Ring) Slot() []byte {
	n := r.written.Load()
	if int(n-r.read.Load()) == len(r.lengths) {
		return nil
	}
	return r.data[r.index(n)*r.size:][:r.size:r.size]
}

// Commit passes on the first n bytes of Slot.
func (r *Ring) Commit(n int) {
	r.lengths[r.index(r.written.Load())] = uint32(n)
	r.written.Add(1)
}

// Push copies b in, and reports whether there was room.
func (r *Ring) Push(b []byte) bool {
	slot := r.Slot()
	if slot == nil || len(b) > len(slot) {
		return false
	}
	r.Commit(copy(slot, b))
	return true
}

// Drain gives the consumer up to limit waiting strings, each valid until visit returns, and counts them.
func (r *Ring) Drain(limit int, visit func([]byte)) int {
	n := min(limit, int(r.written.Load()-r.read.Load()))
	for range n {
		i := r.index(r.read.Load())
		visit(r.data[i*r.size:][:r.lengths[i]:r.size])
		r.read.Add(1)
	}
	return n
}
