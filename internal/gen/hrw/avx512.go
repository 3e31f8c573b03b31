package main

import (
	"github.com/mmcloughlin/avo/build"
	"github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"
)

type avx512 struct{}

func (avx512) name() string             { return "AVX512" }
func (avx512) lanes() int               { return 16 }
func (avx512) vec() reg.VecVirtual      { return build.ZMM() }
func (avx512) xor(x, y, dst operand.Op) { build.VPXORD(x, y, dst) }

func (avx512) keepHigher(hash, id reg.VecVirtual, best leader) {
	higher := build.K()
	build.VPCMPGTD(best.hash, hash, higher)
	build.VPMAXSD(hash, best.hash, best.hash)
	build.VPBLENDMD(id, best.id, higher, best.id)
}

func (v avx512) hideUnequal(x, y, dst reg.VecVirtual) {
	equal := build.K()
	build.VPCMPEQD(x, y, equal)
	build.VPBLENDMD(dst, load(v, splat(1<<32-1)), equal, dst)
}

func (v avx512) swapBlocks(x reg.VecVirtual, step int) reg.VecVirtual {
	order, y := swapNeighbours, v.vec()
	if step == 2 {
		order = swapPairs
	}
	build.VSHUFI32X4(order, x, x, y)
	return y
}
