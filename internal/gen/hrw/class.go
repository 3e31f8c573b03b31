package main

import (
	"math"

	"github.com/mmcloughlin/avo/build"
	"github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"

	"github.com/weir-lb/weir/internal/gen/param"
)

// The layout of hrw.class.
const (
	classInvWeight = 0
	classEnd       = 4
	classSize      = 8
)

// A keyVector is the state of one vector of keys. Its ids are the places at which blocks start.
type keyVector struct {
	a, b  reg.VecVirtual
	class leader
	// The rest is on the stack.
	cost, hash, block operand.Mem
	// tied marks the lanes in which a class has cost as much as the best before it.
	tied operand.Mem
}

// byClass emits a pass over n vectors of keys that takes one logarithm for each class. A second vector
// shares the broadcasts.
//
// To note which node has the highest hash would add half to the work of each node. So the pass notes only
// the block, of up to a vector of nodes, and hashes each key's winning block again at the end.
func byClass(v avx2, n int) {
	beginPass("byClass", n*v.lanes(), "classes", "classes is the first field of the first class. It reads the padding of s and t.")
	keys := make([]keyVector, n)
	for j := range keys {
		a, b := splitKeys(v, param.Pointer("keys").Offset(8*j*v.lanes()))
		worst, zero := load(v, float(math.MaxFloat32)), load(v, splat(0))
		keys[j] = keyVector{a, b, leader{v.vec(), v.vec()}, v.spare(worst), v.spare(zero), v.spare(zero), v.spare(zero)}
	}
	i, end, count := build.GP64(), build.GP64(), build.Load(build.Param("s").Len(), build.GP64())
	nodes, class := seedsAt(i), param.Pointer("classes")
	build.XORQ(i, i)

	build.Label("class")
	build.MOVL(class.Offset(classEnd), end.As32())
	scanClass(v, keys, nodes, i, end)
	build.CMPL(param.Pointer("classes").Offset(classEnd), count.(reg.GPVirtual).As32())
	build.JEQ(operand.LabelRef("only"))
	for _, k := range keys {
		k.keepCheaper(v, class.Offset(classInvWeight))
	}
	build.ADDQ(operand.U8(classSize), class.Base)
	build.CMPQ(i, count)
	build.JB(operand.LabelRef("class"))
	build.JMP(operand.LabelRef("find"))

	build.Label("only")
	build.Comment("The only class needs no logarithm.")
	for _, k := range keys {
		build.VMOVUPS(k.class.hash, k.hash)
		build.VMOVUPS(k.class.id, k.block)
	}

	build.Label("find")
	undecided, tied := build.GP32(), build.GP32()
	build.XORL(undecided, undecided)
	for j, k := range keys {
		k.findNodes(v, nodes, i, param.Pointer("picks").Offset(4*j*v.lanes()))
		build.VMOVMSKPS(load(v, k.tied), tied)
		build.SHLL(operand.U8(j*v.lanes()), tied)
		build.ORL(tied, undecided)
	}
	endPass(undecided)
}

// scanClass finds each key's highest hash among nodes i to end, and the first block that has it.
func scanClass(v avx2, keys []keyVector, nodes seeds, i, end reg.GPVirtual) {
	start, next := broadcastPlace(v, i), build.GP64()
	for _, k := range keys {
		build.VMOVUPS(splat(1<<31), k.class.hash)
		build.VMOVUPS(start, k.class.id)
	}
	for _, loop := range []struct {
		label string
		size  int
	}{{"block", v.lanes()}, {"node", 1}} {
		build.JMP(operand.LabelRef(loop.label + "Next"))
		build.Label(loop.label)
		scanBlock(v, keys, nodes, i, loop.size)
		build.MOVQ(next, i)
		build.Label(loop.label + "Next")
		build.LEAQ(operand.Mem{Base: i, Disp: loop.size}, next)
		build.CMPQ(next, end)
		build.JBE(operand.LabelRef(loop.label))
	}
}

func scanBlock(v avx2, keys []keyVector, nodes seeds, i reg.GPVirtual, size int) {
	highest := make([]reg.VecVirtual, len(keys))
	for node := range size {
		s, t := broadcast(v, nodes.s.Offset(4*node)), broadcast(v, nodes.t.Offset(4*node))
		for j, k := range keys {
			if hash := nodeHash(v, k.a, k.b, s, t); node == 0 {
				highest[j] = hash
			} else {
				build.VPMAXSD(hash, highest[j], highest[j])
			}
		}
	}
	start := broadcastPlace(v, i)
	for j, k := range keys {
		v.keepHigher(highest[j], start, k.class)
	}
}

// keepCheaper takes the class's leader where it costs the least so far. Costs compare as integers.
func (k keyVector) keepCheaper(v avx2, invWeight operand.Mem) {
	cost := negLog2(v, k.class.hash)
	build.VMULPS(broadcast(v, invWeight), cost, cost)
	best, mask := load(v, k.cost), v.vec()
	build.VPCMPEQD(cost, best, mask)
	build.VPOR(k.tied, mask, mask)
	build.VMOVUPS(mask, k.tied)
	build.VPCMPGTD(cost, best, mask)
	build.VPMINSD(cost, best, best)
	build.VMOVUPS(best, k.cost)
	v.blendSpare(mask, k.class.hash, k.hash)
	v.blendSpare(mask, k.class.id, k.block)
}

// findNodes stores, for each key, the pick of the first node of its block that has its hash.
func (k keyVector) findNodes(v avx2, nodes seeds, i reg.GPVirtual, picks operand.Mem) {
	a, b, nodePicks := v.spare(k.a), v.spare(k.b), param.Pointer("nodePicks")
	for at := 0; at < 4*v.lanes(); at += 4 {
		build.MOVL(k.block.Offset(at), i.As32())
		hash, x := nodeHash(v, broadcast(v, a.Offset(at)), broadcast(v, b.Offset(at)), nodes.s, nodes.t), build.GP32()
		build.VPCMPEQD(broadcast(v, k.hash.Offset(at)), hash, hash)
		build.VMOVMSKPS(hash, x)
		build.TZCNTL(x, x)
		build.ADDL(x, i.As32())
		build.MOVL(nodePicks.Idx(i, 4), x)
		build.MOVL(x, picks.Offset(at))
	}
}
