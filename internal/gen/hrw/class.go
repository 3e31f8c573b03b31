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
	// On the stack: the two least costs, or bounds, of the classes so far, and what the first belongs to.
	first, second, hash, block, invWeight operand.Mem
}

// byClass emits a pass over n vectors of keys that takes one logarithm for each class or, if bounded, compares
// the classes as byBound does nodes. A second vector shares the broadcasts.
//
// To note which node has the highest hash would add half to the work of each node. So the pass notes only
// the block, of up to a vector of nodes, and hashes each key's winning block again at the end.
func byClass(v avx2, n int, bounded bool) {
	name := "byClass"
	if bounded {
		name = "byClassBound"
	}
	beginPass(name, n*v.lanes(), "classes", "classes is the first field of the first class. It reads the padding of s and t.")
	keys := make([]keyVector, n)
	for j := range keys {
		keys[j] = newKeyVector(v, param.Pointer("keys").Offset(8*j*v.lanes()), bounded)
	}
	i, end, count := build.GP64(), build.GP64(), build.Load(build.Param("s").Len(), build.GP64())
	nodes, class := seedsAt(i), param.Pointer("classes")
	build.XORQ(i, i)

	build.Label("class")
	build.MOVL(class.Offset(classEnd), end.As32())
	scanClass(v, keys, nodes, i, end)
	if !bounded {
		build.CMPL(param.Pointer("classes").Offset(classEnd), count.(reg.GPVirtual).As32())
		build.JEQ(operand.LabelRef("only"))
	}
	for _, k := range keys {
		k.keepCheaper(v, class.Offset(classInvWeight), bounded)
	}
	build.ADDQ(operand.U8(classSize), class.Base)
	build.CMPQ(i, count)
	build.JB(operand.LabelRef("class"))
	if !bounded {
		onlyClass(v, keys)
	}

	undecided := build.GP32()
	build.XORL(undecided, undecided)
	for j, k := range keys {
		k.findNodes(v, nodes, i, param.Pointer("picks").Offset(4*j*v.lanes()))
		first := load(v, k.first)
		if bounded {
			first = upperBound(v, first, load(v, k.invWeight))
		}
		open := notLess(first, k.second)
		build.SHLL(operand.U8(j*v.lanes()), open)
		build.ORL(open, undecided)
	}
	endPass(undecided)
}

func newKeyVector(v avx2, keys operand.Mem, bounded bool) keyVector {
	a, b := splitKeys(v, keys)
	start := load(v, float(math.MaxFloat32))
	if bounded {
		start = startingBound(v, param.Pointer("classes").Offset(classInvWeight))
	}
	zero := load(v, splat(0))
	return keyVector{a, b, leader{v.vec(), v.vec()}, v.spare(start), v.spare(start), v.spare(zero), v.spare(zero), v.spare(start)}
}

// onlyClass is where a set with one class, which needs no logarithm, jumps to.
func onlyClass(v avx2, keys []keyVector) {
	build.JMP(operand.LabelRef("find"))
	build.Label("only")
	for _, k := range keys {
		build.VMOVUPS(load(v, splat(0)), k.first)
		build.VMOVUPS(k.class.hash, k.hash)
		build.VMOVUPS(k.class.id, k.block)
	}
	build.Label("find")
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

// keepCheaper takes the class's leader where it costs the least so far.
func (k keyVector) keepCheaper(v avx2, invWeight operand.Mem, bounded bool) {
	cost := v.vec()
	if bounded {
		v.xor(splat(math.MaxInt32), k.class.hash, cost) // D-1
		build.VCVTDQ2PS(cost, cost)
	} else {
		cost = negLog2(v, k.class.hash)
	}
	inv, least := broadcast(v, invWeight), leastTwo{load(v, k.first), k.second}
	build.VMULPS(inv, cost, cost)
	mask := least.add(v, cost)
	build.VMOVUPS(least.first, k.first)
	if bounded {
		v.blendSpare(mask, inv, k.invWeight)
	}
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
		build.ANDL(operand.U8(v.lanes()-1), x) // an undecided key may match no node
		build.ADDL(x, i.As32())
		build.MOVL(nodePicks.Idx(i, 4), x)
		build.MOVL(x, picks.Offset(at))
	}
}
