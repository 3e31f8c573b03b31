package main

import (
	"github.com/mmcloughlin/avo/build"
	"github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"

	"github.com/weir-lb/weir/internal/gen/param"
)

func overflowSYNs() {
	build.TEXT("overflowSYNsAVX2", build.NOSPLIT,
		"func(burst *uint64, packets []uint8, buckets *uint16, mask uint64, lines *uint32, count uint64, service uint16, head uint32) int")
	build.Pragma("noescape")
	build.Doc("overflowSYNsAVX2 does what startHandshake would, but for the counts, to the leading packets that are",
		"SYNs of this service and go straight to the overflow table. It returns their number. head is a trace without a backend.")
	i, taken, hash, a, b := build.GP64(), constant(0), build.GP64(), build.GP64(), build.GP64()
	p, packets, buckets, mask := packet{param.Pointer("burst"), i}, param.Base("packets"), param.Pointer("buckets"), param.Word("mask")
	lines, count := param.Pointer("lines"), param.Word("count")
	service := build.Load(build.Param("service"), build.GP32()).(reg.GPVirtual)
	head := build.Load(build.Param("head"), build.GP32())
	zero := build.YMM()
	build.VPXOR(zero, zero, zero)

	build.Label("packet")
	build.MOVBLZX(packets.Idx(taken, 1), i.As32())
	build.Comment("The CPU may have dropped the prefetch of freeSlots, so ask again for a later packet's line.")
	build.LEAL(operand.Mem{Base: i, Disp: 8}, a.As32())
	build.ANDL(operand.U8(burstSize-1), a.As32())
	build.MOVQ(p.burst.Offset(hashes).Idx(a, 8), hash)
	build.PREFETCHT0(lines.Idx(lineOffset(hash, count), 1))
	build.CMPB(p.field(events, 1), operand.U8(syn))
	build.JNE(operand.LabelRef("done"))
	build.CMPB(p.field(hints, 1), operand.U8(0))
	build.JNE(operand.LabelRef("done"))
	build.CMPW(p.field(services, 2), service.As16())
	build.JNE(operand.LabelRef("done"))

	build.Comment("As recent.victim: the bucket is full, and most of its brief entries are half-open.")
	build.MOVQ(p.field(hashes, 8), hash)
	bucket := buckets.Idx(home(hash, mask), 1)
	build.CMPW(bucket.Offset(bucketUsed), operand.U16(1<<ways-1))
	build.JNE(operand.LabelRef("done"))
	build.MOVWLZX(bucket.Offset(bucketBrief), a.As32())
	build.MOVWLZX(bucket.Offset(bucketWeak), b.As32())
	build.ANDL(a.As32(), b.As32())
	build.POPCNTL(a.As32(), a.As32())
	build.POPCNTL(b.As32(), b.As32())
	build.ADDL(b.As32(), b.As32())
	build.CMPL(a.As32(), b.As32())
	build.JBE(operand.LabelRef("done"))

	build.Comment("A word that differs from this one only in its backend may be an earlier copy of the SYN.")
	build.MOVL(p.field(backends, 4), a.As32())
	build.TESTL(a.As32(), a.As32())
	build.JS(operand.LabelRef("done"))
	build.ORL(head, a.As32())
	build.XORL(hash.As32(), a.As32())
	line, word := lines.Idx(lineOffset(hash, count), 1), build.YMM()
	build.VMOVD(a.As32(), word.AsX())
	build.VPBROADCASTD(word.AsX(), word)
	low, high, x, y := build.YMM(), build.YMM(), build.YMM(), build.YMM()
	build.VMOVDQU(line, low)
	build.VMOVDQU(line.Offset(28), high)
	build.VPXOR(low, word, x)
	build.VPXOR(line.Offset(32), word, y)
	build.VPMINUD(x, y, x)
	build.VPSRLD(operand.U8(kindShift), x, x)
	build.VPCMPEQD(zero, x, x)
	build.VPMOVMSKB(x, b.As32())
	build.TESTL(b.As32(), b.As32())
	build.JNZ(operand.LabelRef("done"))

	build.Comment("As line.push.")
	build.VMOVDQU(high, line.Offset(32))
	build.VMOVDQU(low, line.Offset(4))
	build.MOVL(a.As32(), line)
	build.INCQ(taken)
	build.CMPQ(taken, build.Load(build.Param("packets").Len(), a))
	build.JB(operand.LabelRef("packet"))

	build.Label("done")
	build.Store(taken, build.ReturnIndex(0))
	build.VZEROUPPER()
	build.RET()
}
