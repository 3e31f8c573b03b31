package main

import (
	"fmt"

	"github.com/mmcloughlin/avo/attr"
	"github.com/mmcloughlin/avo/build"
	"github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"

	"github.com/weir-lb/weir/internal/gen/param"
)

// acrossNodes emits a routine for a single key, with one node in each lane.
func acrossNodes(v isa) {
	name := "highest" + v.name()
	build.TEXT(name, attr.NOSPLIT, "func(a, b uint32, s, t []uint32) (hash int32, place uint32)")
	build.Pragma("noescape")
	build.Doc(fmt.Sprintf("%s is highestPortable for at least %d nodes.", name, v.lanes()))

	a, b := broadcastParam(v, "a"), broadcastParam(v, "b")
	i, last := build.GP64(), build.Load(build.Param("s").Len(), build.GP64())
	s, t := param.Base("s").Idx(i, 4), param.Base("t").Idx(i, 4)
	build.SUBQ(operand.U8(v.lanes()), last)
	build.XORQ(i, i)
	lane := table("lanes"+v.name(), func(i int) uint32 { return uint32(i) })
	place := load(v, lane)
	best := leader{nodeHash(v, a, b, s, t), load(v, lane)}
	build.JMP(operand.LabelRef("next"))

	build.Label("vector")
	build.VPADDD(splat(uint32(v.lanes())), place, place)
	v.keepHigher(nodeHash(v, a, b, s, t), place, best)
	build.Label("next")
	build.ADDQ(operand.U8(v.lanes()), i)
	build.CMPQ(i, last)
	build.JB(operand.LabelRef("vector"))

	build.Comment("The last vector overlaps the one before, to end on the last node.")
	build.MOVQ(last, i)
	build.VPADDD(lane, broadcastGP(v, i.As32()), place)
	v.keepHigher(nodeHash(v, a, b, s, t), place, best)

	top := reduce(v, best.hash, build.VPMAXSD)
	v.hideUnequal(top, best.hash, best.id)
	storeLane0(top, "hash")
	storeLane0(reduce(v, best.id, build.VPMINUD), "place")
	build.VZEROUPPER()
	build.RET()
}

// reduce returns a vector whose every lane is op over all the lanes of x.
func reduce(v isa, x reg.VecVirtual, op func(...operand.Op)) reg.VecVirtual {
	r := load(v, x)
	for step := v.lanes() / 8; step > 0; step /= 2 {
		op(v.swapBlocks(r, step), r, r)
	}
	for _, order := range []operand.U8{swapPairs, swapNeighbours} {
		other := v.vec()
		build.VPSHUFD(order, r, other)
		op(other, r, r)
	}
	return r
}

// Shuffles of four elements.
const (
	swapPairs      operand.U8 = 0b01_00_11_10
	swapNeighbours operand.U8 = 0b10_11_00_01
)

func broadcastParam(v isa, param string) reg.VecVirtual {
	return broadcastGP(v, build.Load(build.Param(param), build.GP32()))
}

func broadcastGP(v isa, r reg.Register) reg.VecVirtual {
	x := build.XMM()
	build.VMOVD(r, x)
	return broadcast(v, x)
}

func storeLane0(x reg.VecVirtual, result string) {
	r := build.GP32()
	build.VMOVD(x.AsX(), r)
	build.Store(r, build.Return(result))
}
