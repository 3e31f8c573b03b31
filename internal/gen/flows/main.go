// Command flows generates the kernels of the recent table.
package main

import (
	"github.com/mmcloughlin/avo/build"
	"github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"
)

const (
	ways = 13
	// Buckets and entries are both 32 bytes.
	sizeShift = 5
)

func main() {
	build.ConstraintExpr("amd64")
	prefetchBuckets()
	probe()
	build.Generate()
}

// eachHash emits a loop over the hashes. The body gets each one's index, value and bucket offset.
func eachHash(body func(i, hash, offset reg.GPVirtual)) {
	mask := build.Load(build.Param("mask"), build.GP64())
	hashes := build.Load(build.Param("hashes").Base(), build.GP64())
	n := build.Load(build.Param("hashes").Len(), build.GP64())
	i, hash, offset := build.GP64(), build.GP64(), build.GP64()
	build.XORQ(i, i)
	build.JMP(operand.LabelRef("test"))
	build.Label("loop")
	build.MOVQ(operand.Mem{Base: hashes, Index: i, Scale: 8}, hash)
	build.MOVL(operand.Mem{Base: hashes, Index: i, Scale: 8, Disp: 4}, offset.As32())
	build.ANDQ(mask, offset)
	build.SHLQ(operand.U8(sizeShift), offset)
	body(i, hash, offset)
	build.INCQ(i)
	build.Label("test")
	build.CMPQ(i, n)
	build.JB(operand.LabelRef("loop"))
}

func prefetchBuckets() {
	build.TEXT("prefetchBuckets", build.NOSPLIT, "func(buckets *uint16, mask uint64, hashes []uint64)")
	build.Pragma("noescape")
	buckets := build.Load(build.Param("buckets"), build.GP64())
	eachHash(func(_, _, offset reg.GPVirtual) {
		build.PREFETCHT0(operand.Mem{Base: buckets, Index: offset, Scale: 1})
	})
	build.RET()
}

func probe() {
	build.TEXT("probeAVX2", build.NOSPLIT, "func(buckets *uint16, mask uint64, hashes []uint64, hints *uint8, entries *uint64)")
	build.Pragma("noescape")
	build.Doc("probeAVX2 is probePortable, and also prefetches the entries that it hints at.")
	buckets := build.Load(build.Param("buckets"), build.GP64())
	hints := build.Load(build.Param("hints"), build.GP64())
	entries := build.Load(build.Param("entries"), build.GP64())
	eachHash(func(i, hash, offset reg.GPVirtual) {
		tags, way := build.YMM(), build.GP64()
		build.ORL(operand.U8(1), hash.As32())
		build.VMOVD(hash.As32(), tags.AsX())
		build.VPBROADCASTW(tags.AsX(), tags)
		build.VPCMPEQW(operand.Mem{Base: buckets, Index: offset, Scale: 1}, tags, tags)
		build.VPMOVMSKB(tags, way.As32())
		build.ANDL(operand.U32(1<<(2*ways)-1), way.As32())
		build.JZ(operand.LabelRef("store"))
		build.TZCNTL(way.As32(), way.As32())
		build.SHRL(operand.U8(1), way.As32())
		build.IMUL3Q(operand.U8(ways), offset, offset)
		build.MOVQ(way, hash)
		build.SHLQ(operand.U8(sizeShift), hash)
		build.ADDQ(hash, offset)
		build.PREFETCHT0(operand.Mem{Base: entries, Index: offset, Scale: 1})
		build.INCL(way.As32())
		build.Label("store")
		build.MOVB(way.As8(), operand.Mem{Base: hints, Index: i, Scale: 1})
	})
	build.VZEROUPPER()
	build.RET()
}
