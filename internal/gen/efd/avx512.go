package main

import (
	"github.com/mmcloughlin/avo/build"
	"github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"
)

type avx512 struct{}

func (avx512) name() string             { return "AVX512" }
func (avx512) size() int                { return 64 }
func (avx512) vec() reg.VecVirtual      { return build.ZMM() }
func (avx512) and(x, y, dst operand.Op) { build.VPANDD(x, y, dst) }
func (avx512) or(x, y, dst operand.Op)  { build.VPORD(x, y, dst) }

func (v avx512) oneHot(p reg.VecVirtual) reg.VecVirtual {
	build.VPSLLVW(p, load(v, splat(1)), p)
	return p
}

func (v avx512) spread(value operand.Mem, _ int) reg.VecVirtual {
	k, x := build.K(), v.vec()
	build.KMOVD(value, k)
	build.VPMOVM2W(k, x)
	return x
}

func (avx512) overlay(mask, src, dst reg.VecVirtual) {
	const maskSelectsSrc = 0xd8
	build.VPTERNLOGD(operand.U8(maskSelectsSrc), mask, src, dst)
}

func (avx512) firstDisjoint(x, y reg.VecVirtual) reg.GPVirtual {
	k, lane := build.K(), build.GP32()
	build.VPTESTNMW(x, y, k)
	build.KMOVD(k, lane)
	build.TZCNTL(lane, lane)
	return lane
}

func (v avx512) evaluate(solution operand.Mem, k key) reg.GPVirtual {
	set, value := build.K(), build.GP32()
	build.VPTESTMW(solution.Offset(solutionTable), v.oneHot(position(v, k, load(v, solution))), set)
	build.KMOVD(set, value)
	return value
}
