package dataplane

import (
	"math/bits"
	"testing"
	"unsafe"

	"github.com/weir-lb/weir/internal/packet/nic"
	"github.com/weir-lb/weir/internal/packet/simd/simdtest"
)

func TestAssemblyMatchesTheStructs(t *testing.T) {
	var (
		f   frame
		adj adjacency
		m   nic.Mbuf
		c   txCount
	)
	simdtest.Mirrors(t, "../internal/gen/dataplane/main.go", map[string]uintptr{
		"frameStart":  unsafe.Offsetof(f.start),
		"frameLength": unsafe.Offsetof(f.length),
		"frameClass":  unsafe.Offsetof(f.trafficClass),
		"frameSize":   unsafe.Sizeof(f),

		"maxHeader":      maxHeader,
		"adjHeaderEnd":   unsafe.Offsetof(adj.header) + unsafe.Sizeof(adj.header),
		"adjSum":         unsafe.Offsetof(adj.sum),
		"adjFastPathMTU": unsafe.Offsetof(adj.fastPathMTU),
		"adjSize":        unsafe.Offsetof(adj.size),
		"adjTunnelSize":  unsafe.Offsetof(adj.tunnelSize),
		"adjPort":        unsafe.Offsetof(adj.port),
		"adjShift":       uintptr(bits.TrailingZeros(uint(unsafe.Sizeof(adj)))),

		"mbufDataOff": unsafe.Offsetof(m.DataOff),
		"mbufPktLen":  unsafe.Offsetof(m.PktLen),
		"mbufDataLen": unsafe.Offsetof(m.DataLen),

		"encapL2": uintptr(encapL2), "encapIPv4": uintptr(encapIPv4), "encapIPv6": uintptr(encapIPv6),
	})
	for assumption, holds := range map[string]bool{
		"an adjacency's size is a power of two": bits.OnesCount(uint(unsafe.Sizeof(adj))) == 1,
		"an adjacency's encap follows its port": unsafe.Offsetof(adj.encap) == unsafe.Offsetof(adj.port)+1,
		"a frame starts with its mbuf":          unsafe.Offsetof(f.mbuf) == 0,
		"an mbuf starts with its buffer":        unsafe.Offsetof(m.Buf) == 0,
		"a txCount is its counter, then bytes":  unsafe.Offsetof(c.bytes) == 4 && unsafe.Sizeof(c) == 8,
	} {
		if !holds {
			t.Errorf("the assembly assumes that %s", assumption)
		}
	}
}
