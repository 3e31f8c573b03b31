package efd

import (
	"sync/atomic"
	"unsafe"

	"github.com/weir-lb/weir/internal/packet/simd"
)

func search(g *group, need uint32, out *solution) uint32 {
	switch {
	case g.n == 0 || simd.Active == simd.Portable:
		return searchPortable(g, need, out)
	case simd.Active == simd.AVX512:
		return searchAVX512(&g.h1h2[0], int(g.n), uint32(g.start), need, &out.index[0])
	}
	return searchAVX2(&g.h1h2[0], int(g.n), uint32(g.start), need, &out.index[0])
}

func fill(g *group, out *solution) {
	switch {
	case g.n == 0 || simd.Active == simd.Portable:
		fillPortable(g, out)
	case simd.Active == simd.AVX512:
		fillAVX512(&g.h1h2[0], int(g.n), &out.index[0])
	default:
		fillAVX2(&g.h1h2[0], int(g.n), &out.index[0])
	}
}

func wrongBits(g *group, s *solution) uint32 {
	switch {
	case g.n == 0 || simd.Active == simd.Portable:
		return wrongBitsPortable(g, s)
	case simd.Active == simd.AVX512:
		return wrongBitsAVX512(&g.h1h2[0], int(g.n), &s.index[0])
	}
	return wrongBitsAVX2(&g.h1h2[0], int(g.n), &s.index[0])
}

// locate fills one located for each hash, of which there is at least one, and prefetches the groups.
func (o *online) locate(hashes []uint64, found *located) {
	if simd.Active == simd.Portable {
		o.warm(hashes)
	} else {
		locateBMI2(&hashes[0], len(hashes), &found.word, &o.headers[0], &o.groups[0][0], o.chunks, &candidates[0][0])
	}
}

// read stores the values of located keys, and returns the mask of those that lookup must do again.
func (o *online) read(hashes []uint64, found *located, values []uint32) uint64 {
	switch simd.Active {
	case simd.AVX512:
		return readAVX512(&hashes[0], len(hashes), &found.word, &o.headers[0], &o.groups[0][0], &values[0])
	case simd.AVX2:
		return readAVX2(&hashes[0], len(hashes), &found.word, &o.headers[0], &o.groups[0][0], &values[0])
	}
	return everyKey(len(hashes))
}

func prefetch(start unsafe.Pointer, size uintptr) { prefetchLines((*byte)(start), size) }

// storeWord needs no atomic store, which would wait for every earlier one: x86 shows stores to other
// cores in order, and writes an aligned word whole.
//
//go:norace
func storeWord(to *uint64, word uint64) {
	if simd.Active == simd.Portable {
		atomic.StoreUint64(to, word)
	} else {
		*to = word
	}
}

func storeCell(to *cell, s *solution) {
	if simd.Active == simd.Portable {
		to.store(s)
	} else {
		storeAVX2(&to[0], &s.index[0])
	}
}
