package dataplane

import (
	"unsafe"

	"github.com/weir-lb/weir/internal/packet/nic"
	"github.com/weir-lb/weir/internal/packet/simd"
)

//go:generate go run -C ../internal/gen ./dataplane -out ../../dataplane/simd_amd64.s -stubs ../../dataplane/simd_amd64.go -pkg dataplane

// encapsulateSIMD is encapsulate and send in assembly. It takes the fast-path packets from i on that
// leave by adj's port, and returns how many it took.
func (l *lcore) encapsulateSIMD(i int, adj *adjacency) int {
	tx, adjacencies := &l.txBuffers[adj.port], l.view.adjacencies
	n := min(l.burst.N-i, nic.Burst-tx.n)
	if simd.Active == simd.Portable || adj.encap == encapUDP || n == 0 {
		return 0
	}
	n = encapsulateAVX2((*byte)(unsafe.Pointer(&l.frames[i])), &l.burst.Backends[i], &l.burst.Hashes[i], n,
		(*byte)(unsafe.Pointer(&adjacencies[0])), len(adjacencies), uint32(adj.port),
		(*byte)(unsafe.Pointer(&tx.mbufs[tx.n])), &tx.counts[tx.n].counter)
	tx.n += n
	return n
}
