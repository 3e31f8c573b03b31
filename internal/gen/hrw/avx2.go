package main

import (
	"github.com/mmcloughlin/avo/build"
	"github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"
)

type avx2 struct{}

func (avx2) name() string             { return "AVX2" }
func (avx2) lanes() int               { return 8 }
func (avx2) vec() reg.VecVirtual      { return build.YMM() }
func (avx2) xor(x, y, dst operand.Op) { build.VPXOR(x, y, dst) }

// spare copies x to the stack: with more than 16 vectors live, avo would use registers that AVX2 lacks.
func (avx2) spare(x reg.VecVirtual) operand.Mem {
	m := build.AllocLocal(32)
	build.VMOVUPS(x, m)
	return m
}

// blendSpare copies x to a spare vector in the lanes that mask selects.
func (v avx2) blendSpare(mask, x, dst operand.Op) {
	y := load(v, dst)
	build.VBLENDVPS(mask, x, y, y)
	build.VMOVUPS(y, dst)
}

func (v avx2) keepHigher(hash, id reg.VecVirtual, best leader) {
	higher := v.vec()
	build.VPCMPGTD(best.hash, hash, higher)
	build.VPMAXSD(hash, best.hash, best.hash)
	build.VBLENDVPS(higher, id, best.id, best.id)
}

// keepBetter takes cost and l in the lanes where they beat best; it mirrors score.beats.
// Costs are positive, so they compare as integers.
func (v avx2) keepBetter(cost reg.VecVirtual, l leader, best winner) {
	wins, x := v.vec(), v.vec()
	build.VPCMPGTD(l.id, best.id, wins)
	build.VPCMPEQD(best.hash, l.hash, x)
	build.VPAND(x, wins, wins)
	build.VPCMPGTD(best.hash, l.hash, x)
	build.VPOR(x, wins, wins)
	build.VPCMPEQD(best.cost, cost, x)
	build.VPAND(x, wins, wins)
	build.VPCMPGTD(cost, best.cost, x)
	build.VPOR(x, wins, wins)
	for _, move := range [][2]operand.Op{{cost, best.cost}, {l.hash, best.hash}, {l.id, best.id}} {
		build.VBLENDVPS(wins, move[0], move[1], move[1])
	}
}

func (v avx2) hideUnequal(x, y, dst reg.VecVirtual) {
	ones, equal := load(v, splat(1<<32-1)), v.vec()
	build.VPCMPEQD(x, y, equal)
	build.VBLENDVPS(equal, dst, ones, dst)
}

func (v avx2) swapBlocks(x reg.VecVirtual, _ int) reg.VecVirtual {
	y := v.vec()
	build.VPERMQ(swapPairs, x, y)
	return y
}
