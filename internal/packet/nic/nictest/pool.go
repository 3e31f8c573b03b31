// Package nictest has queues in memory, so that tests and benchmarks run the real dataplane without DPDK.
package nictest

import (
	"testing"
	"unsafe"

	"github.com/weir-lb/weir/internal/packet/nic"
	"github.com/weir-lb/weir/internal/packet/offheap"
)

// A Pool is mbufs laid out as DPDK's are, each in front of its buffer.
type Pool struct {
	tb    testing.TB
	free  []*nic.Mbuf
	inUse map[*nic.Mbuf]bool
}

// NewPool makes n mbufs for frames of up to size bytes. They last until the test ends.
func NewPool(tb testing.TB, n, size int) *Pool {
	const header, line = int(unsafe.Sizeof(nic.Mbuf{})), 64
	// An odd number of cache lines spreads the frames over all cache sets, as a mempool does.
	stride := ((header+nic.Headroom+size+line-1)/line | 1) * line
	var arena offheap.Arena
	memory := offheap.Slice[byte](&arena, n*stride, offheap.AnyNode)
	if err := arena.Err(); err != nil {
		tb.Fatal(err)
	}
	tb.Cleanup(func() { _ = arena.Free() })
	p := &Pool{tb: tb, inUse: make(map[*nic.Mbuf]bool, n)}
	for i := n - 1; i >= 0; i-- {
		m := (*nic.Mbuf)(unsafe.Pointer(&memory[i*stride]))
		m.Buf, m.BufLen = unsafe.Pointer(&memory[i*stride+header]), uint16(nic.Headroom+size)
		p.free, p.inUse[m] = append(p.free, m), false
	}
	return p
}

// Alloc returns an empty mbuf, or nil.
func (p *Pool) Alloc() *nic.Mbuf {
	if len(p.free) == 0 {
		return nil
	}
	m := p.free[len(p.free)-1]
	p.free, p.inUse[m] = p.free[:len(p.free)-1], true
	*m = nic.Mbuf{Buf: m.Buf, BufLen: m.BufLen, DataOff: nic.Headroom, Segments: 1}
	return m
}

// Load returns an mbuf with a copy of the frame.
func (p *Pool) Load(frame []byte) *nic.Mbuf {
	m := p.Alloc()
	if m == nil || copy(m.Room()[nic.Headroom:], frame) < len(frame) {
		p.tb.Fatalf("the pool has no mbuf for %d bytes", len(frame))
		return nil
	}
	m.SetFrame(nic.Headroom, len(frame))
	return m
}

// Free fails the test if the mbuf is free already.
func (p *Pool) Free(m *nic.Mbuf) {
	if !p.inUse[m] {
		p.tb.Fatal("an mbuf was freed twice")
	}
	p.free, p.inUse[m] = append(p.free, m), false
}

// InUse counts the mbufs that have not come back.
func (p *Pool) InUse() int { return len(p.inUse) - len(p.free) }
