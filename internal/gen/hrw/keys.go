package main

// What the passes share. A pass has one key in each lane.

import (
	"fmt"

	"github.com/mmcloughlin/avo/attr"
	"github.com/mmcloughlin/avo/build"
	"github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"

	"github.com/weir-lb/weir/internal/gen/param"
)

// beginPass declares a pass over n keys, whose last parameter is called weights.
func beginPass(name string, n int, weights, doc string) {
	name = fmt.Sprintf("%s%dAVX2", name, n)
	build.TEXT(name, attr.NOSPLIT, "func(keys *uint64, picks *int32, s, t []uint32, nodePicks *int32, "+weights+" *float32) (undecided uint32)")
	build.Pragma("noescape")
	build.Doc(fmt.Sprintf("%s picks for %d keys, and sets the bits of those that it cannot decide.", name, n), doc)
}

func endPass(undecided reg.Register) {
	build.Store(undecided, build.Return("undecided"))
	build.VZEROUPPER()
	build.RET()
}

// seeds addresses the seeds of a node.
type seeds struct{ s, t operand.Mem }

func seedsAt(i reg.Register) seeds {
	return seeds{param.Base("s").Idx(i, 4), param.Base("t").Idx(i, 4)}
}

// splitKeys mirrors splitKey for a vector of keys.
func splitKeys(v avx2, keys operand.Mem) (a, b reg.VecVirtual) {
	const evens, odds, inOrder operand.U8 = 0b10_00_10_00, 0b11_01_11_01, 0b11_01_10_00
	first, second := mix(v, keys), mix(v, keys.Offset(32))
	a, b = v.vec(), v.vec()
	build.VSHUFPS(evens, second, first, a)
	build.VSHUFPS(odds, second, first, b)
	build.VPERMQ(inOrder, a, a)
	build.VPERMQ(inOrder, b, b)
	build.VPOR(splat(1), b, b)
	return a, b
}

// mix applies the SplitMix64 finaliser to four keys.
func mix(v avx2, keys operand.Mem) reg.VecVirtual {
	k := load(v, keys)
	xorShift := func(by operand.U8) {
		x := v.vec()
		build.VPSRLQ(by, k, x)
		v.xor(x, k, k)
	}
	xorShift(30)
	multiply64(v, k, 0xbf58476d1ce4e5b9)
	xorShift(27)
	multiply64(v, k, 0x94d049bb133111eb)
	xorShift(31)
	return k
}

// multiply64 multiplies lanes of 64 bits by c, for which AVX2 has no instruction.
func multiply64(v avx2, k reg.VecVirtual, c uint64) {
	low, high := splat(uint32(c)), splat(uint32(c>>32))
	x, y := v.vec(), v.vec()
	build.VPSRLQ(operand.U8(32), k, x)
	build.VPMULUDQ(low, x, x)
	build.VPMULUDQ(high, k, y)
	build.VPADDQ(y, x, x)
	build.VPSLLQ(operand.U8(32), x, x)
	build.VPMULUDQ(low, k, k)
	build.VPADDQ(x, k, k)
}

// broadcastPlace puts i in every lane by way of the stack, which leaves the vector units free.
func broadcastPlace(v avx2, i reg.GPVirtual) reg.VecVirtual {
	slot := build.AllocLocal(8)
	build.MOVL(i.As32(), slot)
	return broadcast(v, slot)
}
