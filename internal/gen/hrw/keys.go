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

// The layout of hrw.class.
const (
	classInvWeight = 0
	classEnd       = 4
	classSize      = 8
)

// A keyVector is the state of one vector of keys.
type keyVector struct {
	a, b  reg.VecVirtual
	class leader
	best  winner
}

// nodeArrays addresses the current node's seeds and id.
type nodeArrays struct{ s, t, id operand.Mem }

// acrossKeys emits a routine with one key in each lane of n vectors. A second vector shares the
// broadcasts and hides the latency of the running maximum.
func acrossKeys(v isa, n int) {
	name := fmt.Sprintf("pick%d%s", n*v.lanes(), v.name())
	build.TEXT(name, attr.NOSPLIT, "func(a, b *uint32, picks *int32, s, t []uint32, ids []int32, classes *float32, n int)")
	build.Pragma("noescape")
	build.Doc(fmt.Sprintf("%s stores the winning ids for %d split keys, given n > 0 classes by the address of their first field.", name, n*v.lanes()))

	keys := loadKeys(v, n)
	i, end := build.GP64(), build.GP64()
	nodes := nodeArrays{param.Base("s").Idx(i, 4), param.Base("t").Idx(i, 4), param.Base("ids").Idx(i, 4)}
	class, left := param.Pointer("classes"), build.Load(build.Param("n"), build.GP64())
	build.XORQ(i, i)

	build.Label("class")
	build.MOVL(class.Offset(classEnd), end.As32())
	scanClass(v, keys, nodes, i, end)
	build.Comment("One logarithm for the class.")
	for _, k := range keys {
		cost := negLog2(v, k.class.hash)
		build.VMULPS(broadcast(v, class.Offset(classInvWeight)), cost, cost)
		v.keepBetter(cost, k.class, k.best)
	}
	build.ADDQ(operand.U8(classSize), class.Base)
	build.DECQ(left)
	build.JNZ(operand.LabelRef("class"))

	picks := param.Pointer("picks")
	for j, k := range keys {
		build.VMOVUPS(load(v, k.best.id), picks.Offset(4*j*v.lanes()))
	}
	build.VZEROUPPER()
	build.RET()
}

func loadKeys(v isa, n int) []keyVector {
	a, b := param.Pointer("a"), param.Pointer("b")
	worst := load(v, float(math.MaxFloat32))
	keys := make([]keyVector, n)
	for j := range keys {
		at := 4 * j * v.lanes()
		best := winner{v.spare(), v.spare(), v.spare()}
		for _, field := range []operand.Op{best.cost, best.hash, best.id} {
			build.VMOVUPS(worst, field)
		}
		keys[j] = keyVector{load(v, a.Offset(at)), load(v, b.Offset(at)), leader{v.vec(), v.vec()}, best}
	}
	return keys
}

// scanClass finds each key's highest hash among nodes i to end. The first of equals stays.
func scanClass(v isa, keys []keyVector, nodes nodeArrays, i, end reg.GPVirtual) {
	s, t := broadcast(v, nodes.s), broadcast(v, nodes.t)
	for _, k := range keys {
		build.VMOVUPS(nodeHash(v, k.a, k.b, s, t), k.class.hash)
		build.VPBROADCASTD(nodes.id, k.class.id)
	}
	build.JMP(operand.LabelRef("next"))

	build.Label("node")
	s, t = broadcast(v, nodes.s), broadcast(v, nodes.t)
	id := broadcast(v, nodes.id)
	for _, k := range keys {
		v.keepHigher(nodeHash(v, k.a, k.b, s, t), id, k.class)
	}
	build.Label("next")
	build.INCQ(i)
	build.CMPQ(i, end)
	build.JB(operand.LabelRef("node"))
}

func float(f float32) operand.Mem { return splat(math.Float32bits(f)) }

// negLog2 mirrors the Go function of the same name, rounding for rounding.
func negLog2(v isa, hash reg.VecVirtual) reg.VecVirtual {
	const (
		c            = 2 / math.Ln2
		mantissaBits = 23
		exponentBias = 127
	)
	x, q, p := v.vec(), v.vec(), v.vec()
	v.xor(splat(1<<31), hash, x)
	build.VPMAXUD(splat(256), x, x)

	// The top 24 bits convert exactly, so their exponent gives the count of leading zeros.
	build.VPSRLD(operand.U8(8), x, q)
	build.VCVTDQ2PS(q, q)
	build.VPSRLD(operand.U8(mantissaBits), q, q)
	lz := load(v, splat(exponentBias+mantissaBits))
	build.VPSUBD(q, lz, lz)

	build.VPSLLVD(lz, x, x)
	v.xor(splat(math.MaxUint32), x, x)
	build.VCVTDQ2PS(x, x)
	build.VADDPS(float(0.5), x, x)
	build.VMOVUPS(float(1<<33), q)
	build.VSUBPS(x, q, q)
	build.VDIVPS(q, x, x)

	build.VMULPS(x, x, q)
	build.VMULPS(float(c/9), q, p)
	for _, coefficient := range []float32{c / 7, c / 5, c / 3} {
		build.VADDPS(float(coefficient), p, p)
		build.VMULPS(q, p, p)
	}
	build.VADDPS(float(c), p, p)
	build.VMULPS(x, p, p)
	build.VCVTDQ2PS(lz, lz)
	build.VADDPS(lz, p, p)
	return p
}
