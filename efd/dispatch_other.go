//go:build !amd64

package efd

import (
	"sync/atomic"
	"unsafe"
)

func search(g *group, need uint32, out *solution) uint32 { return searchPortable(g, need, out) }

func fill(g *group, out *solution) { fillPortable(g, out) }

func wrongBits(g *group, s *solution) uint32 { return wrongBitsPortable(g, s) }

func (o *online) locate(hashes []uint64, _ *located) { o.warm(hashes) }

func (*online) read(hashes []uint64, _ *located, _ []uint32) uint64 { return everyKey(len(hashes)) }

func prefetch(unsafe.Pointer, uintptr) {}

func storeWord(to *uint64, word uint64) { atomic.StoreUint64(to, word) }

func storeCell(to *cell, s *solution) { to.store(s) }
