package main

import (
	"github.com/mmcloughlin/avo/attr"
	"github.com/mmcloughlin/avo/build"
	"github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"

	"github.com/weir-lb/weir/internal/gen/param"
)

// The search tries one index in each lane. An index suits a value bit if the positions of the keys
// that want a 1 and of those that want a 0 are disjoint sets. Keys are taken three at a time, and
// each step tabulates the positions of all eight subsets of each trio. A bit then costs two loads
// for each trio, and nothing once it is solved.
const (
	trioKeys = 3
	subsets  = 1 << trioKeys
	trios    = (maxGroupKeys + trioKeys - 1) / trioKeys
)

// A trio is the address of the working space for three keys.
type trio struct {
	v  isa
	at operand.Mem
}

func trioSize(v isa) int { return (subsets+2*trioKeys)*v.size() + 2*valueBits }

// subset holds the positions that the keys in set take.
func (t trio) subset(set int) operand.Mem { return t.at.Offset(set * t.v.size()) }

func (t trio) key(i int) key { return key{t.subset(subsets + 2*i), t.subset(subsets + 2*i + 1)} }

// ones holds, for each value bit, the offset of the subset of keys that want a 1.
func (t trio) ones() operand.Mem { return t.subset(subsets + 2*trioKeys) }

type searcher struct {
	v          isa
	n          reg.Register
	first, end reg.GPVirtual // bound the trios in use
}

func search(v isa) {
	name := "search" + v.name()
	build.TEXT(name, 0, "func(group *uint32, n int, start, need uint32, out *uint16) uint32")
	build.Doc(name + " is searchPortable for n > 0 keys. The indexes of the bits that it returns are arbitrary.")
	build.Pragma("noescape")
	s := searcher{v: v, n: param.Word("n"), first: build.GP64(), end: build.GP64()}
	build.LEAQ(build.AllocLocal(trios*trioSize(v)+cacheLine).Offset(cacheLine-1), s.first)
	build.ANDQ(operand.I8(-cacheLine), s.first)
	s.prepare(param.Pointer("group"))

	start, need := build.Load(build.Param("start"), build.GP32()), build.Load(build.Param("need"), build.GP32())
	out, steps, low, index := param.Pointer("out"), build.GP32(), build.XMM(), v.vec()
	build.MOVL(operand.U32(indexes/lanes(v)), steps)
	build.VMOVD(start, low)
	build.VPADDW(table("laneNumbers", func(i int) uint16 { return uint16(i) }), broadcast(v, low), index)
	build.JMP(operand.LabelRef("check"))

	build.Label("step")
	s.tabulate(index)
	s.tryBits(start, need, out)
	build.VPADDW(splat(uint16(lanes(v))), index, index)
	build.ADDL(operand.U8(lanes(v)), start)
	build.DECL(steps)
	build.JZ(operand.LabelRef("done"))
	build.Label("check")
	build.TESTL(need, need)
	build.JNZ(operand.LabelRef("step"))

	build.Label("done")
	build.Store(need, build.ReturnIndex(0))
	leave()
}

// prepare fills in what every step shares. The last key repeats to complete its trio.
func (s searcher) prepare(group operand.Mem) {
	v, t := s.v, trio{s.v, operand.Mem{Base: s.end}}
	next, last := zero(), build.GP64()
	build.LEAQ(operand.Mem{Base: s.n, Disp: -1}, last)
	build.MOVQ(s.first, s.end)

	build.Label("prepare")
	var values [trioKeys]operand.Mem
	for i := range values {
		place := build.GP64()
		build.MOVQ(next, place)
		build.CMPQ(place, last)
		build.CMOVQHI(last, place)
		build.INCQ(next)
		from, to := loadKey(v, group.Idx(place, 4)), t.key(i)
		build.VMOVUPS(from.h1, to.h1)
		build.VMOVUPS(from.h2, to.h2)
		values[i] = group.Idx(place, 4).Offset(groupValues)
	}
	for bit := 0; bit < valueBits; bit += lanes(v) {
		offsets := load(v, splat(0))
		for i, value := range values {
			wanted := v.spread(value, bit)
			v.and(splat(uint16(v.size()<<i)), wanted, wanted)
			v.or(wanted, offsets, offsets)
		}
		build.VMOVUPS(offsets, t.ones().Offset(2*bit))
	}
	build.VMOVUPS(load(v, splat(0)), t.subset(0))
	build.ADDQ(operand.U32(trioSize(v)), s.end)
	build.CMPQ(next, s.n)
	build.JB(operand.LabelRef("prepare"))
}

// tabulate works out the subsets for a vector of indexes.
func (s searcher) tabulate(index reg.VecVirtual) {
	v, t := s.v, trio{s.v, operand.Mem{Base: build.GP64()}}
	build.MOVQ(s.first, t.at.Base)
	build.Label("tabulate")
	var taken [subsets]reg.VecVirtual
	for i := range trioKeys {
		alone := 1 << i
		taken[alone] = v.oneHot(position(v, t.key(i), index))
		for others := 1; others < alone; others++ {
			taken[alone|others] = v.vec()
			v.or(taken[alone], taken[others], taken[alone|others])
		}
	}
	for set := 1; set < subsets; set++ {
		build.VMOVUPS(taken[set], t.subset(set))
	}
	build.ADDQ(operand.U32(trioSize(v)), t.at.Base)
	build.CMPQ(t.at.Base, s.end)
	build.JB(operand.LabelRef("tabulate"))
}

// tryBits takes the bits that this step solves out of need. It stores an index whether or not a bit
// is solved, because a branch on that could not be predicted.
func (s searcher) tryBits(start, need reg.Register, out operand.Mem) {
	todo, bit, cleared := build.GP32(), build.GP64(), build.GP32()
	build.MOVL(need, todo)
	build.Label("bit")
	build.TZCNTL(todo, bit.As32())
	build.MOVL(need, cleared)
	build.BTRL(bit.As32(), cleared)
	lane := s.v.firstDisjoint(s.gather(bit))
	build.CMOVLCC(cleared, need)
	build.ADDL(start, lane)
	build.MOVW(lane.As16(), out.Idx(bit, 2))
	build.BLSRL(todo, todo)
	build.JNZ(operand.LabelRef("bit"))
}

// gather finds the positions of the keys that want a 1 for this bit, and of the others.
func (s searcher) gather(bit reg.GPVirtual) (ones, zeros reg.VecVirtual) {
	v, offset := s.v, build.GP64()
	ones, zeros = v.vec(), v.vec()
	for i := range trios {
		t := trio{v, operand.Mem{Base: s.first, Disp: i * trioSize(v)}}
		take := func(x, _, dst operand.Op) { build.VMOVUPS(x, dst) }
		if i > 0 {
			take = v.or
			build.CMPQ(s.n, operand.U8(i*trioKeys))
			build.JBE(operand.LabelRef("gathered"))
		}
		build.MOVWLZX(t.ones().Idx(bit, 2), offset.As32())
		take(t.subset(0).Idx(offset, 1), ones, ones)
		build.NEGQ(offset) // the complement lies as far from the last subset
		take(t.subset(subsets-1).Idx(offset, 1), zeros, zeros)
	}
	build.Label("gathered")
	return ones, zeros
}

func fill(v isa) {
	name := "fill" + v.name()
	build.TEXT(name, attr.NOSPLIT, "func(group *uint32, n int, out *uint16)")
	build.Doc(name + " is fillPortable for n > 0 keys.")
	build.Pragma("noescape")
	group, n, out := param.Pointer("group"), param.Word("n"), param.Pointer("out")
	var index, tables []reg.VecVirtual
	for at := 0; at < solutionTable; at += v.size() {
		index = append(index, load(v, out.Offset(at)))
		tables = append(tables, load(v, out.Offset(solutionTable+at)))
	}

	build.Label("key")
	k := loadKey(v, group)
	for i := range tables {
		v.overlay(v.oneHot(position(v, k, index[i])), v.spread(group.Offset(groupValues), i*lanes(v)), tables[i])
	}
	build.ADDQ(operand.U8(4), group.Base)
	build.DECQ(n)
	build.JNZ(operand.LabelRef("key"))

	for i, t := range tables {
		build.VMOVUPS(t, out.Offset(solutionTable+i*v.size()))
	}
	leave()
}

func wrongBits(v isa) {
	name := "wrongBits" + v.name()
	build.TEXT(name, attr.NOSPLIT, "func(group *uint32, n int, solution *uint16) uint32")
	build.Doc(name + " is wrongBitsPortable for n > 0 keys.")
	build.Pragma("noescape")
	group, n, solution, wrong := param.Pointer("group"), param.Word("n"), param.Pointer("solution"), zero().As32()

	build.Label("key")
	value := v.evaluate(solution, loadKey(v, group))
	build.XORL(group.Offset(groupValues), value)
	build.ORL(value, wrong)
	build.ADDQ(operand.U8(4), group.Base)
	build.DECQ(n)
	build.JNZ(operand.LabelRef("key"))
	build.Store(wrong, build.ReturnIndex(0))
	leave()
}
