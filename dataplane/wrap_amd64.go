package dataplane

import (
	"unsafe"

	"github.com/weir-lb/weir/internal/packet/nic"
	"github.com/weir-lb/weir/internal/packet/simd"
)

//go:generate go run -C ../internal/gen ./dataplane -out ../../dataplane/kernels_amd64.s -stubs ../../dataplane/kernels_amd64.go -pkg dataplane

// wrapRun is wrap and send in one kernel, for the packets from i on that need no care and leave by
// the same port as t. It returns how many it took.
func (l *lcore) wrapRun(i int, t *target) int {
	o, targets := &l.outboxes[t.port], l.view.targets
	n := min(l.burst.N-i, nic.Burst-o.n)
	if simd.Active == simd.Portable || t.shape == inUDP || n == 0 {
		return 0
	}
	n = wrapAVX2((*byte)(unsafe.Pointer(&l.frames[i])), &l.burst.Backends[i], &l.burst.Hashes[i], n,
		(*byte)(unsafe.Pointer(&targets[0])), len(targets), uint32(t.port),
		(*byte)(unsafe.Pointer(&o.mbufs[o.n])), &o.credits[o.n].account)
	o.n += n
	return n
}
