package dataplane

import (
	"math/bits"
	"testing"
	"unsafe"

	"github.com/weir-lb/weir/internal/packet/nic"
	"github.com/weir-lb/weir/internal/packet/simd/simdtest"
)

func TestKernelKnowsTheLayouts(t *testing.T) {
	var (
		f  frame
		to target
		m  nic.Mbuf
		c  credit
	)
	simdtest.Mirrors(t, "../internal/gen/dataplane/main.go", map[string]uintptr{
		"frameStart":  unsafe.Offsetof(f.start),
		"frameLength": unsafe.Offsetof(f.length),
		"frameClass":  unsafe.Offsetof(f.class),
		"frameSize":   unsafe.Sizeof(f),

		"maxHeader":        maxHeader,
		"targetHeaderEnd":  unsafe.Offsetof(to.header) + unsafe.Sizeof(to.header),
		"targetSum":        unsafe.Offsetof(to.sum),
		"targetPlainLimit": unsafe.Offsetof(to.plainLimit),
		"targetSize":       unsafe.Offsetof(to.size),
		"targetTunnel":     unsafe.Offsetof(to.tunnel),
		"targetPort":       unsafe.Offsetof(to.port),
		"targetShift":      uintptr(bits.TrailingZeros(uint(unsafe.Sizeof(to)))),

		"mbufDataOff": unsafe.Offsetof(m.DataOff),
		"mbufPktLen":  unsafe.Offsetof(m.PktLen),
		"mbufDataLen": unsafe.Offsetof(m.DataLen),

		"linkOnly": uintptr(linkOnly), "inIPv4": uintptr(inIPv4), "inIPv6": uintptr(inIPv6),
	})
	for assumption, holds := range map[string]bool{
		"a target's size is a power of two":   bits.OnesCount(uint(unsafe.Sizeof(to))) == 1,
		"a target's shape follows its port":   unsafe.Offsetof(to.shape) == unsafe.Offsetof(to.port)+1,
		"a frame starts with its mbuf":        unsafe.Offsetof(f.mbuf) == 0,
		"an mbuf starts with its buffer":      unsafe.Offsetof(m.Buf) == 0,
		"a credit is its account, then bytes": unsafe.Offsetof(c.bytes) == 4 && unsafe.Sizeof(c) == 8,
	} {
		if !holds {
			t.Errorf("the kernel assumes that %s", assumption)
		}
	}
}
