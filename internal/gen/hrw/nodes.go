package main

import (
	"fmt"
	"math"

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

// cheapest emits a routine for a single key that takes the logarithm of every node, one in each lane.
func cheapest(v avx2) {
	build.TEXT("cheapestAVX2", attr.NOSPLIT, "func(a, b uint32, s, t []uint32, invWeights []float32, ids []int32) (id int32)")
	build.Pragma("noescape")
	build.Doc("cheapestAVX2 returns the id of the node with the best score. It reads the padding of its slices.")

	a, b := broadcastParam(v, "a"), broadcastParam(v, "b")
	i, n := build.GP64(), build.Load(build.Param("s").Len(), build.GP64())
	nodes, invWeight, id := seedsAt(i), param.Base("invWeights").Idx(i, 4), param.Base("ids").Idx(i, 4)
	cost, hash, winnerID := load(v, float(math.MaxFloat32)), load(v, splat(0)), load(v, splat(0))
	build.XORQ(i, i)

	build.Label("vector")
	l := leader{nodeHash(v, a, b, nodes.s, nodes.t), load(v, id)}
	c := negLog2(v, l.hash)
	build.VMULPS(invWeight, c, c)
	v.keepBetter(c, l, winner{cost, hash, winnerID})
	build.ADDQ(operand.U8(v.lanes()), i)
	build.CMPQ(i, n)
	build.JB(operand.LabelRef("vector"))

	build.Comment("Among the lanes: the least cost, then the highest hash, then the least id.")
	v.xor(splat(math.MaxInt32), hash, hash)
	least := reduce(v, cost, build.VPMINUD)
	v.hideUnequal(least, cost, hash)
	v.hideUnequal(least, cost, winnerID)
	v.hideUnequal(reduce(v, hash, build.VPMINUD), hash, winnerID)
	storeLane0(reduce(v, winnerID, build.VPMINUD), "id")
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
