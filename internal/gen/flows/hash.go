package main

import (
	"github.com/mmcloughlin/avo/build"
	"github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"

	"github.com/weir-lb/weir/internal/gen/param"
)

// hashKey mirrors secret.hash, with the result in RDX and in the burst.
func (p packet) hashKey(key, secret operand.Mem, multiplier reg.Register) {
	word := build.GP64()
	build.MOVQ(key, reg.RDX)
	build.XORQ(secret, reg.RDX)
	build.MOVQ(key.Offset(8), word)
	build.XORQ(secret.Offset(8), word)
	mix(word)
	build.XORQ(secret.Offset(16), reg.RDX)
	build.MOVQ(key.Offset(keyPorts), word)
	build.XORQ(secret.Offset(24), word)
	mix(word)
	mix(multiplier)
	build.MOVQ(reg.RDX, p.field(hashes, 8))
}

// prefetchTables takes the hash in RDX. A packet with an event needs its bucket, and any other its mark.
func (p packet) prefetchTables(key, buckets operand.Mem, mask reg.Register, marks operand.Mem, next func()) {
	build.CMPB(p.field(events, 1), operand.U8(0))
	build.JNE(operand.LabelRef("event"))
	build.Comment("As marks.locate, in the filter of the flow's protocol.")
	class, word := build.GP64(), build.GP64()
	build.RORXL(operand.U8(32-sizeShift), key.Offset(keyVIP), class.As32())
	build.ANDL(operand.U8(1<<sizeShift), class.As32())
	filter := marks.Idx(class, 1)
	build.IMULQ(filter.Offset(marksSeed), reg.RDX)
	build.MULXQ(filter.Offset(marksLen), word, reg.RDX)
	build.MOVQ(word, p.field(markBits, 8))
	build.MOVQ(filter, word)
	build.LEAQ(operand.Mem{Base: word, Index: reg.RDX, Scale: 8}, word)
	build.MOVQ(word, p.field(markWords, 8))
	build.PREFETCHT0(operand.Mem{Base: word})
	next()

	build.Label("event")
	build.PREFETCHT0(buckets.Idx(home(reg.RDX, mask), 1))
	next()
}

func hash() {
	build.TEXT("hashBMI2", build.NOSPLIT, "func(burst *uint64, n int, secret *uint64, buckets *uint16, mask uint64, marks *uint64)")
	build.Pragma("noescape")
	build.Doc("hashBMI2 is hashKeysPortable for n > 0 packets. It also prefetches each flow's bucket or mark, and notes the mark's place.")
	p, n := packet{param.Pointer("burst"), constant(0)}, param.Word("n")
	secret, buckets, mask, marks := param.Pointer("secret"), param.Pointer("buckets"), param.Word("mask"), param.Pointer("marks")
	multiplier, key := constant(golden), param.Pointer("burst")

	build.Label("packet")
	p.hashKey(key, secret, multiplier)
	p.prefetchTables(key, buckets, mask, marks, func() {
		build.ADDQ(operand.U8(keySize), key.Base)
		build.INCQ(p.i)
		build.CMPQ(p.i, n)
		build.JB(operand.LabelRef("packet"))
		build.RET()
	})
}

func probeCache() {
	build.TEXT("probeCacheAVX2", build.NOSPLIT, "func(burst *uint64, n int, secret, cache *uint64) int")
	build.Pragma("noescape")
	build.Doc("probeCacheAVX2 hashes n > 0 keys, and serves the packets without an event that the cache has.",
		"It lists the others in misses, and returns their number.")
	p, n, missed := packet{param.Pointer("burst"), constant(0)}, param.Word("n"), constant(0)
	secret, cache, multiplier, key := param.Pointer("secret"), param.Pointer("cache"), constant(golden), param.Pointer("burst")
	offset, way := build.GP64(), build.GP64()
	bucket := func() operand.Mem {
		build.RORXL(operand.U8(32-sizeShift), reg.EDX, offset.As32())
		build.ANDL(operand.U32((cacheBuckets-1)<<sizeShift), offset.As32())
		return cache.Idx(offset, 1)
	}

	build.Label("hash")
	p.hashKey(key, secret, multiplier)
	build.PREFETCHT0(bucket())
	build.ADDQ(operand.U8(keySize), key.Base)
	build.INCQ(p.i)
	build.CMPQ(p.i, n)
	build.JB(operand.LabelRef("hash"))

	zero, entries := build.YMM(), build.YMM()
	build.VPXOR(zero, zero, zero)
	build.XORQ(p.i, p.i)
	build.Label("packet")
	build.MOVQ(p.field(hashes, 8), reg.RDX)
	build.VPBROADCASTQ(p.field(hashes, 8), entries)
	build.VPXOR(bucket(), entries, entries)
	build.VPSRLQ(operand.U8(kindShift), entries, entries)
	build.VPCMPEQQ(zero, entries, entries)
	build.VPMOVMSKB(entries, way.As32())
	build.Comment("With no match this is the next bucket's first entry, and the carry is set. No branch depends on that.")
	build.MOVB(p.i.(reg.GPVirtual).As8(), p.burst.Offset(misses).Idx(missed, 1))
	build.CMPB(p.field(events, 1), operand.U8(0))
	build.JNE(operand.LabelRef("event"))
	build.TZCNTL(way.As32(), way.As32())
	build.Label("count")
	build.ADCQ(operand.U8(0), missed)
	build.ADDQ(way, offset)
	build.MOVL(cache.Idx(offset, 1), way.As32())
	build.ANDL(operand.U32(1<<kindShift-1), way.As32())
	build.MOVL(way.As32(), p.field(backends, 4))
	build.MOVL(way.As32(), p.field(values, 4))
	build.INCQ(p.i)
	build.CMPQ(p.i, n)
	build.JB(operand.LabelRef("packet"))
	build.Store(missed, build.ReturnIndex(0))
	build.VZEROUPPER()
	build.RET()

	build.Label("event")
	build.XORL(way.As32(), way.As32())
	build.STC()
	build.JMP(operand.LabelRef("count"))
}

func prefetchMisses() {
	build.TEXT("prefetchMissesBMI2", build.NOSPLIT, "func(burst *uint64, n int, buckets *uint16, mask uint64, marks *uint64)")
	build.Pragma("noescape")
	build.Doc("prefetchMissesBMI2 fills missHashes for the first n > 0 of misses, and prefetches as hashBMI2 does.")
	i, j, n, key := build.GP64(), constant(0), param.Word("n"), build.GP64()
	p, buckets, mask, marks := packet{param.Pointer("burst"), i}, param.Pointer("buckets"), param.Word("mask"), param.Pointer("marks")

	build.Label("packet")
	build.MOVBLZX(p.burst.Offset(misses).Idx(j, 1), i.As32())
	build.MOVQ(p.field(hashes, 8), reg.RDX)
	build.MOVQ(reg.RDX, p.burst.Offset(missHashes).Idx(j, 8))
	build.LEAQ(operand.Mem{Base: i, Index: i, Scale: keySize/8 - 1}, key)
	p.prefetchTables(p.burst.Idx(key, 8), buckets, mask, marks, func() {
		build.INCQ(j)
		build.CMPQ(j, n)
		build.JB(operand.LabelRef("packet"))
		build.RET()
	})
}
