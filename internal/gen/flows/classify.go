package main

import (
	"github.com/mmcloughlin/avo/build"
	"github.com/mmcloughlin/avo/ir"
	"github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"

	"github.com/weir-lb/weir/internal/gen/param"
)

// A classifier is the registers of classifyAVX2.
type classifier struct {
	packet
	owners                      operand.Mem
	count, n, slowPath, unknown reg.Register
	id, way                     reg.GPVirtual
}

func classify() {
	build.TEXT("classifyAVX2", build.NOSPLIT,
		"func(burst *uint64, n int, owners []uint16, buckets *uint16, mask uint64, entries *uint64) (slowPath, unknown uint64)")
	build.Pragma("noescape")
	build.Doc("classifyAVX2 is classifyPortable for n > 0 packets, after hashBMI2. It also prefetches the entries that it hints at.")
	s := classifier{
		packet: packet{param.Pointer("burst"), constant(0)},
		owners: param.Base("owners"),
		count:  build.Load(build.Param("owners").Len(), build.GP64()),
		n:      param.Word("n"), slowPath: constant(0), unknown: constant(0), id: build.GP64(), way: build.GP64(),
	}
	buckets, mask := param.Pointer("buckets"), param.Word("mask")
	one, multiplier := build.YMM(), build.GLOBL("golden", build.RODATA|build.NOPTR)
	build.DATA(0, operand.U64(golden))
	build.VPCMPEQW(one, one, one)
	build.VPSRLW(operand.U8(15), one, one)

	build.Label("packet")
	build.MOVQ(s.field(hashes, 8), s.id)
	offset := home(s.id, mask)
	s.decode(multiplier)
	s.probe(buckets.Idx(offset, 1), one)
	build.CMPB(s.field(events, 1), operand.U8(0))
	build.JNE(operand.LabelRef("slowPath"))
	s.checkOwner(0, "slowPath")
	s.mark()
	s.next()

	build.Label("hinted")
	build.TZCNTL(s.way.As32(), s.way.As32())
	build.SHRL(operand.U8(1), s.way.As32())
	prefetchEntry(offset, s.way)
	build.INCL(s.way.As32())
	build.MOVB(s.way.As8(), s.field(hints, 1))
	build.BTSQ(s.i, s.slowPath)
	s.next()

	build.Label("slowPath")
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
	build.INCQ(s.i)
	build.CMPQ(s.i, s.n)
	build.JB(operand.LabelRef("packet"))
	build.JMP(operand.LabelRef("done"))
}

// decode turns the hash in id into the value less its check word.
func (s classifier) decode(multiplier operand.Mem) {
	build.IMULQ(multiplier, s.id)
	build.SHRQ(operand.U8(32), s.id)
	build.XORL(s.field(values, 4), s.id.As32())
	build.MOVL(s.id.As32(), s.field(values, 4))
	build.MOVL(s.id.As32(), s.field(backends, 4))
}

// probe goes on only if the bucket lacks the flow's tag.
func (s classifier) probe(bucket operand.Mem, one reg.VecVirtual) {
	tags := build.YMM()
	build.VPBROADCASTW(s.field(hashes, 8), tags)
	build.VPOR(one, tags, tags)
	build.VPCMPEQW(bucket, tags, tags)
	build.VPMOVMSKB(tags, s.way.As32())
	build.ANDL(operand.U32(1<<(2*ways)-1), s.way.As32())
	build.JNZ(operand.LabelRef("hinted"))
	build.MOVB(s.way.As8(), s.field(hints, 1))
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
