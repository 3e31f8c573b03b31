// Command hrw generates the SIMD assembly of package hrw. Run it with go generate ./hrw.
package main

import (
	"fmt"

	"github.com/mmcloughlin/avo/attr"
	"github.com/mmcloughlin/avo/build"
	"github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"
)

// An isa emits the steps that differ between instruction sets. Lanes are 32 bits wide.
type isa interface {
	name() string
	lanes() int
	vec() reg.VecVirtual
	xor(x, y, dst operand.Op)
	// keepHigher takes hash and id in the lanes where hash is above best.hash.
	keepHigher(hash, id reg.VecVirtual, best leader)
	// hideUnequal sets all of dst's bits in the lanes where x and y differ.
	hideUnequal(x, y, dst reg.VecVirtual)
	// swapBlocks returns x with its 128-bit blocks exchanged, step blocks apart.
	swapBlocks(x reg.VecVirtual, step int) reg.VecVirtual
}

// A leader is the highest hash so far in each lane, and whose it is.
type leader struct{ hash, id reg.VecVirtual }

// A winner is the best score so far in each lane.
type winner struct{ cost, hash, id operand.Op }

func main() {
	build.ConstraintExpr("amd64")
	byClass(avx2{}, 1, false)
	byClass(avx2{}, 2, false)
	byClass(avx2{}, 2, true)
	byBound(avx2{})
	cheapest(avx2{})
	acrossNodes(avx2{})
	acrossNodes(avx512{})
	build.Generate()
}

const maxLanes = 16

var constants = map[uint32]operand.Mem{}

// splat is a constant with the given bits in every lane.
func splat(bits uint32) operand.Mem {
	m, ok := constants[bits]
	if !ok {
		m = table(fmt.Sprintf("splat%08x", bits), func(int) uint32 { return bits })
		constants[bits] = m
	}
	return m
}

func table(name string, lane func(int) uint32) operand.Mem {
	m := build.GLOBL(name, attr.RODATA|attr.NOPTR)
	for i := 0; i < maxLanes; i += 2 {
		build.DATA(4*i, operand.U64(uint64(lane(i))|uint64(lane(i+1))<<32))
	}
	return m
}

func load(v isa, src operand.Op) reg.VecVirtual {
	x := v.vec()
	build.VMOVUPS(src, x)
	return x
}

func broadcast(v isa, src operand.Op) reg.VecVirtual {
	x := v.vec()
	build.VPBROADCASTD(src, x)
	return x
}

// nodeHash mirrors the Go function of the same name.
func nodeHash(v isa, a, b reg.VecVirtual, s, t operand.Op) reg.VecVirtual {
	x, y := v.vec(), v.vec()
	v.xor(s, a, x)
	v.xor(t, b, y)
	build.VPMULLD(y, x, x)
	return x
}
