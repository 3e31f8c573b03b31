package main

import (
	"github.com/mmcloughlin/avo/build"
	"github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"
)

type avx2 struct{}

func (avx2) name() string             { return "AVX2" }
func (avx2) size() int                { return 32 }
func (avx2) vec() reg.VecVirtual      { return build.YMM() }
func (avx2) and(x, y, dst operand.Op) { build.VPAND(x, y, dst) }
func (avx2) or(x, y, dst operand.Op)  { build.VPOR(x, y, dst) }

// AVX2 cannot shift 16-bit lanes by different counts, so each byte is looked up: the low one by p
// and the high one by p^8, among eight powers of two and eight zeros.
func (v avx2) oneHot(p reg.VecVirtual) reg.VecVirtual {
	powers := table("bytePowers", func(i int) uint16 {
		if i%8 >= 4 {
			return 0
		}
		return 0x0201 << (i % 8 * 2)
	})
	build.VPMULLW(splat(0x0101), p, p)
	build.VPXOR(splat(0x0800), p, p)
	build.VPSHUFB(p, load(v, powers), p)
	return p
}

func (v avx2) spread(value operand.Mem, first int) reg.VecVirtual {
	bits := table("laneBits", func(i int) uint16 { return 1 << (i % 16) })
	x := broadcast(v, value.Offset(first/8))
	build.VPAND(bits, x, x)
	build.VPCMPEQW(bits, x, x)
	return x
}

func (avx2) overlay(mask, src, dst reg.VecVirtual) {
	build.VPAND(mask, src, src)
	build.VPANDN(dst, mask, dst)
	build.VPOR(src, dst, dst)
}

func (v avx2) firstDisjoint(x, y reg.VecVirtual) reg.GPVirtual {
	shared, lane := v.vec(), build.GP32()
	build.VPAND(x, y, shared)
	build.VPCMPEQW(splat(0), shared, shared)
	build.VPMOVMSKB(shared, lane)
	build.TZCNTL(lane, lane)
	build.RORXL(operand.U8(1), lane, lane) // halves an even number and leaves the flags alone
	return lane
}

func (v avx2) evaluate(solution operand.Mem, k key) reg.GPVirtual {
	var halves [2]reg.VecVirtual
	for i := range halves {
		half := solution.Offset(i * v.size())
		hot := v.oneHot(position(v, k, load(v, half)))
		halves[i] = v.vec()
		build.VPAND(half.Offset(solutionTable), hot, halves[i])
		build.VPCMPEQW(hot, halves[i], halves[i])
	}
	const undoInterleaving = 0b11_01_10_00
	bytes, value := v.vec(), build.GP32()
	build.VPACKSSWB(halves[1], halves[0], bytes)
	build.VPERMQ(operand.U8(undoInterleaving), bytes, bytes)
	build.VPMOVMSKB(bytes, value)
	return value
}
