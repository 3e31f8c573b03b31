package main

import (
	"github.com/mmcloughlin/avo/build"
	"github.com/mmcloughlin/avo/ir"
	"github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"

	"github.com/weir-lb/weir/internal/gen/param"
)

// A classifier is the registers of a routine that mirrors classifyPortable. j counts the packets.
type classifier struct {
	packet
	owners                         operand.Mem
	j, count, n, slowPath, unknown reg.Register
	id, way                        reg.GPVirtual
}

func classify(name string, ofMisses bool) {
	build.TEXT(name, build.NOSPLIT,
		"func(burst *uint64, n int, owners []uint16, buckets *uint16, mask uint64, entries *uint64, overrides *uint16) (slowPath, unknown uint64)")
	build.Pragma("noescape")
	s := classifier{
		packet: packet{param.Pointer("burst"), constant(0)},
		owners: param.Base("owners"),
		count:  build.Load(build.Param("owners").Len(), build.GP64()),
		n:      param.Word("n"), slowPath: constant(0), unknown: constant(0), id: build.GP64(), way: build.GP64(),
	}
	if s.j = s.i; ofMisses {
		build.Doc(name + " is classifyAVX2 for the first n of misses, after prefetchMissesBMI2.")
		s.j = constant(0)
	} else {
		build.Doc(name + " is classifyPortable for n > 0 packets, after hashBMI2. It also prefetches the entries that it hints at.")
	}
	overrides, homeMask := param.Pointer("overrides"), param.Word("mask")
	build.ANDQ(operand.U32(overrideCounters-1), homeMask)
	one, multiplier := build.YMM(), build.GLOBL(name+"Golden", build.RODATA|build.NOPTR)
	build.DATA(0, operand.U64(golden))
	build.VPCMPEQW(one, one, one)
	build.VPSRLW(operand.U8(15), one, one)

	build.Label("packet")
	if ofMisses {
		build.MOVBQZX(s.burst.Offset(misses).Idx(s.j, 1), s.i)
	}
	s.decode(multiplier)
	build.CMPB(s.field(events, 1), operand.U8(0))
	build.JNE(operand.LabelRef("slowPath"))
	s.checkOwner(0, "slowPath")
	build.MOVL(s.field(hashes+4, 8), s.way.As32())
	build.ANDQ(homeMask, s.way)
	build.CMPW(overrides.Idx(s.way, 2), operand.U8(0))
	build.JNE(operand.LabelRef("overridden"))
	build.Label("established")
	s.mark()
	s.next()

	build.Label("overridden")
	s.probe(one, "established")

	build.Label("slowPath")
	s.probe(one, "unhinted")
	build.Label("unhinted")
	build.BTSQ(s.i, s.slowPath)
	build.ANDL(operand.I32(^closeBits), s.id.As32())
	s.checkOwner(down, "unknown")
	s.next()

	build.Label("unknown")
	build.BTSQ(s.i, s.unknown)
	s.next()

	build.Label("done")
	build.Store(s.slowPath, build.Return("slowPath"))
	build.Store(s.unknown, build.Return("unknown"))
	build.VZEROUPPER()
	build.RET()
}

func (s classifier) next() {
	build.INCQ(s.j)
	build.CMPQ(s.j, s.n)
	build.JB(operand.LabelRef("packet"))
	build.JMP(operand.LabelRef("done"))
}

// decode sets id to the EFD table's value less its check word.
func (s classifier) decode(multiplier operand.Mem) {
	build.MOVQ(s.field(hashes, 8), s.id)
	build.IMULQ(multiplier, s.id)
	build.SHRQ(operand.U8(32), s.id)
	build.XORL(s.burst.Offset(found).Idx(s.j, 4), s.id.As32())
	build.MOVL(s.id.As32(), s.field(values, 4))
	build.MOVL(s.id.As32(), s.field(backends, 4))
}

// probe goes on at otherwise if the bucket lacks the flow's tag, and else with the next packet.
func (s classifier) probe(one reg.VecVirtual, otherwise string) {
	tags := build.YMM()
	build.MOVQ(s.field(hashes, 8), s.way)
	offset := home(s.way, param.Word("mask"))
	build.VPBROADCASTW(s.field(hashes, 8), tags)
	build.VPOR(one, tags, tags)
	build.Load(build.Param("buckets"), s.way)
	build.VPCMPEQW(operand.Mem{Base: s.way}.Idx(offset, 1), tags, tags)
	build.VPMOVMSKB(tags, s.way.As32())
	build.ANDL(operand.U32(1<<(2*ways)-1), s.way.As32())
	build.JZ(operand.LabelRef(otherwise))
	build.TZCNTL(s.way.As32(), s.way.As32())
	build.SHRL(operand.U8(1), s.way.As32())
	prefetchEntry(offset, s.way)
	build.INCL(s.way.As32())
	build.MOVB(s.way.As8(), s.field(hints, 1))
	build.BTSQ(s.i, s.slowPath)
	s.next()
}

// checkOwner goes on only if id is a backend of the packet's service.
func (s classifier) checkOwner(ignored int32, otherwise string) {
	owner := build.GP64()
	build.CMPQ(s.id, s.count)
	build.JAE(operand.LabelRef(otherwise))
	build.MOVWLZX(s.owners.Idx(s.id, 2), owner.As32())
	if ignored != 0 {
		build.ANDL(operand.I32(^ignored), owner.As32())
	}
	build.CMPW(owner.As16(), s.field(services, 2))
	build.JNE(operand.LabelRef(otherwise))
}

// mark mirrors marks.mark. It overwrites id and way.
func (s classifier) mark() {
	numbers, set, word := s.id, s.way, operand.Mem{Base: build.GP64()}
	build.MOVQ(s.field(markBits, 8), numbers)
	build.XORL(set.As32(), set.As32())
	for _, shift := range []uint8{46, 6, 6} {
		build.SHRQ(operand.U8(shift), numbers)
		build.BTSQ(numbers, set)
	}
	build.MOVQ(s.field(markWords, 8), word.Base)
	build.MOVQ(word, numbers)
	build.ANDNQ(set, numbers, numbers)
	build.JZ(operand.LabelRef("marked"))
	build.Instruction(&ir.Instruction{Opcode: "LOCK"})
	build.ORQ(set, word)
	build.Label("marked")
}
