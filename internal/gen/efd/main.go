// Command efd generates the SIMD assembly of package efd. Run it with go generate ./efd.
package main

import (
	"fmt"

	"github.com/mmcloughlin/avo/attr"
	"github.com/mmcloughlin/avo/build"
	"github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"
)

// These mirror package efd, whose tests compare each routine with its portable version.
const (
	maxGroupKeys = 28
	valueBits    = 32
	indexes      = 1 << 16

	groupValues   = 4 * maxGroupKeys // offset of group.value
	solutionTable = 2 * valueBits    // offset of solution.table
	solutionSize  = 2 * solutionTable
	cacheLine     = 64
)

// An isa emits the steps that differ between instruction sets. Lanes are 16 bits wide.
type isa interface {
	name() string
	// size is the number of bytes in a vector.
	size() int
	vec() reg.VecVirtual
	and(x, y, dst operand.Op)
	or(x, y, dst operand.Op)
	// oneHot is 1 << p in each lane, for p below 16. It may overwrite p.
	oneHot(p reg.VecVirtual) reg.VecVirtual
	// spread fills each lane with one bit of the word at value, starting at bit first.
	spread(value operand.Mem, first int) reg.VecVirtual
	// overlay gives dst the bits of src that mask selects. It may overwrite src.
	overlay(mask, src, dst reg.VecVirtual)
	// firstDisjoint finds the first lane in which x and y share no bit. It sets the carry flag if
	// there is none.
	firstDisjoint(x, y reg.VecVirtual) reg.GPVirtual
	// evaluate mirrors solution.value.
	evaluate(solution operand.Mem, k key) reg.GPVirtual
}

func main() {
	build.ConstraintExpr("amd64")
	locate()
	prefetch()
	store()
	for _, v := range []isa{avx2{}, avx512{}} {
		read(v)
		search(v)
		fill(v)
		wrongBits(v)
	}
	build.Generate()
}

func lanes(v isa) int { return v.size() / 2 }

var constants = map[string]operand.Mem{}

// table is a constant vector.
func table(name string, lane func(int) uint16) operand.Mem {
	m, ok := constants[name]
	if ok {
		return m
	}
	m = build.GLOBL(name, attr.RODATA|attr.NOPTR)
	for i := 0; i < valueBits; i += 4 {
		var word uint64
		for j := range 4 {
			word |= uint64(lane(i+j)) << (16 * j)
		}
		build.DATA(2*i, operand.U64(word))
	}
	constants[name] = m
	return m
}

func splat(x uint16) operand.Mem {
	return table(fmt.Sprintf("splat%04x", x), func(int) uint16 { return x })
}

func load(v isa, src operand.Op) reg.VecVirtual {
	x := v.vec()
	build.VMOVUPS(src, x)
	return x
}

func broadcast(v isa, src operand.Op) reg.VecVirtual {
	x := v.vec()
	build.VPBROADCASTW(src, x)
	return x
}

func zero() reg.GPVirtual {
	r := build.GP64()
	build.XORL(r.As32(), r.As32())
	return r
}

// A key is h1 and h2, each in every lane.
type key struct{ h1, h2 operand.Op }

func loadKey(v isa, h1h2 operand.Mem) key {
	return key{broadcast(v, h1h2), broadcast(v, h1h2.Offset(2))}
}

// position mirrors the Go function of the same name.
func position(v isa, k key, index reg.VecVirtual) reg.VecVirtual {
	p := v.vec()
	build.VPMULLW(k.h2, index, p)
	build.VPADDW(k.h1, p, p)
	build.VPSRLW(operand.U8(12), p, p)
	return p
}

func leave() {
	build.VZEROUPPER()
	build.RET()
}
