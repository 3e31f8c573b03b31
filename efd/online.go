package efd

import (
	"sync/atomic"
	"unsafe"

	"github.com/weir-lb/weir/internal/packet/offheap"
)

// A header word holds 16 bins' choices below a 32-bit version, which is odd while the chunk's
// groups are being written.
const writing = 1 << 32

// A cell is a solution in the form that is shared between goroutines.
type cell [16]uint64

func (c *cell) value(h1h2 uint32) uint32 {
	var local cell
	for i := range c {
		local[i] = atomic.LoadUint64(&c[i])
	}
	return (*solution)(unsafe.Pointer(&local)).value(h1h2)
}

func (c *cell) store(s *solution) {
	var words cell
	*(*solution)(unsafe.Pointer(&words)) = *s
	for i, word := range &words {
		atomic.StoreUint64(&c[i], word)
	}
}

// A shadow holds the new groups of the one chunk that is being written. Readers use it rather than
// wait for a writer that may have lost its CPU.
type shadow struct {
	groups [chunkGroups]cell
	dirty  uint64
}

// online is one copy of the half that readers use.
type online struct {
	headers []uint64 // chunkWords for each chunk
	groups  []cell   // chunkGroups for each chunk
	shadow  *shadow
	chunks  uint64
}

func newOnline(a *offheap.Arena, chunks, node int) online {
	o := online{
		headers: offheap.Slice[uint64](a, chunks*chunkWords, node),
		groups:  offheap.Slice[cell](a, chunks*chunkGroups, node),
		chunks:  uint64(chunks),
	}
	o.shadow = unsafe.SliceData(offheap.Slice[shadow](a, 1, node))
	return o
}

func (o *online) publish(e *edit) {
	o.stage(e)
	o.advance(e)
	o.install(e)
	o.advance(e)
}

func (o *online) stage(e *edit) {
	for set := e.dirty; set != 0; set &= set - 1 {
		storeCell(&o.shadow.groups[lowest(set)], &e.solutions[lowest(set)])
	}
	storeWord(&o.shadow.dirty, e.dirty)
}

// advance steps the chunk's versions and writes its new choices. It is a call so that the compiler
// cannot merge the two steps of a publication.
//
//go:noinline
func (o *online) advance(e *edit) {
	words := (*[chunkWords]uint64)(o.headers[e.index*chunkWords:])
	version := words[0]>>32<<32 + writing
	for i, choices := range &e.chunk.choices {
		storeWord(&words[i], version|uint64(choices))
	}
}

func (o *online) install(e *edit) {
	groups := (*[chunkGroups]cell)(o.groups[e.index*chunkGroups:])
	for set := e.dirty; set != 0; set &= set - 1 {
		storeCell(&groups[lowest(set)], &e.solutions[lowest(set)])
	}
}

// warm stands in for prefetching, which portable Go lacks. Nothing depends on its loads, so their
// waits overlap.
func (o *online) warm(hashes []uint64) {
	for _, hash := range hashes {
		chunk, bin := chunkOf(hash, o.chunks), binOf(hash)
		word := atomic.LoadUint64(&o.headers[chunk*chunkWords+int(bin/wordBins)])
		c := &o.groups[chunk*chunkGroups+int(candidates[bin][choiceOf(uint32(word), bin)])]
		atomic.LoadUint64(&c[0])
		atomic.LoadUint64(&c[len(c)/2])
	}
}

// lookup is correct even while a chunk is being published. It retries only if the writer made progress.
func (o *online) lookup(hash uint64) uint32 {
	chunk, bin := chunkOf(hash, o.chunks), binOf(hash)
	header := &o.headers[chunk*chunkWords+int(bin/wordBins)]
	for {
		word := atomic.LoadUint64(header)
		g := candidates[bin][choiceOf(uint32(word), bin)]
		source := &o.groups[chunk*chunkGroups+int(g)]
		if word&writing != 0 && atomic.LoadUint64(&o.shadow.dirty)>>g&1 != 0 {
			source = &o.shadow.groups[g]
		}
		value := source.value(uint32(hash))
		if atomic.LoadUint64(header) == word {
			return value
		}
	}
}
