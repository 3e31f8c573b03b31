// Command flows generates the assembly that takes a burst through the flow tables.
package main

import (
	"github.com/mmcloughlin/avo/build"
	"github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"

	"github.com/weir-lb/weir/internal/gen/param"
)

const (
	golden    = 0x9e3779b97f4a7c15
	closeBits = 3 << 18
	down      = 0x8000

	ways = 13
	// Buckets, entries and the headers of marks are all 32 bytes.
	sizeShift        = 5
	bucketUsed       = 26
	bucketBrief      = 28
	bucketWeak       = 30
	keyVIP           = 20
	cacheBuckets     = 1 << 13
	overrideCounters = 1 << 12
	kindShift        = 18
	syn              = 2
	lineShift        = 6
	marksLen         = 8
	marksSeed        = 24
	keyPorts         = 16
	keySize          = 24
)

// The offsets of a Burst's arrays, behind its keys.
const (
	burstSize  = 64
	hashes     = burstSize * keySize
	backends   = hashes + burstSize*8
	services   = backends + burstSize*4
	events     = services + burstSize*2
	hints      = events + burstSize
	values     = hints + burstSize
	markWords  = values + burstSize*4
	markBits   = markWords + burstSize*8
	missHashes = markBits + burstSize*8
	found      = missHashes + burstSize*8
	misses     = found + burstSize*4
)

func main() {
	build.ConstraintExpr("amd64")
	hash()
	probeCache()
	prefetchMisses()
	classify("classifyAVX2", false)
	classify("classifyMissesAVX2", true)
	freeSlots()
	overflowSYNs()
	build.Generate()
}

func constant(x uint64) reg.Register {
	r := build.GP64()
	build.MOVQ(operand.U64(x), r)
	return r
}

// A packet is an index into a burst.
type packet struct {
	burst operand.Mem
	i     reg.Register
}

func (p packet) field(array int, size uint8) operand.Mem { return p.burst.Offset(array).Idx(p.i, size) }

// home mirrors recent.home, as an offset in bytes.
func home(hash, mask reg.Register) reg.GPVirtual {
	offset := build.GP64()
	build.RORXQ(operand.U8(32), hash, offset)
	build.ANDQ(mask, offset)
	build.SHLQ(operand.U8(sizeShift), offset)
	return offset
}

// prefetchEntry overwrites offset, which is that of the entry's bucket.
func prefetchEntry(offset, way reg.GPVirtual) {
	at := build.GP64()
	build.IMUL3Q(operand.U8(ways), offset, offset)
	build.RORXQ(operand.U8(64-sizeShift), way, at)
	build.ADDQ(at, offset)
	build.Load(build.Param("entries"), at)
	build.PREFETCHT0(operand.Mem{Base: at, Index: offset, Scale: 1})
}

// mix mirrors Mix, with RDX as one factor and the result.
func mix(factor reg.Register) {
	low := build.GP64()
	build.MULXQ(factor, low, reg.RDX)
	build.XORQ(low, reg.RDX)
}

func freeSlots() {
	build.TEXT("freeSlotsBMI2", build.NOSPLIT,
		"func(burst *uint64, packets []uint8, buckets *uint16, mask uint64, entries *uint64, lines *uint32, count uint64)")
	build.Pragma("noescape")
	build.Doc("freeSlotsBMI2 prefetches, for one or more packets, the first free entry of the bucket, or else the overflow line.")
	index, hash, free := build.GP64(), build.GP64(), build.GP64()
	p, buckets, mask := packet{param.Pointer("burst"), index}, param.Pointer("buckets"), param.Word("mask")
	lines, count := param.Pointer("lines"), param.Word("count")
	next, left := build.Load(build.Param("packets").Base(), build.GP64()), build.Load(build.Param("packets").Len(), build.GP64())

	build.Label("packet")
	build.MOVBLZX(operand.Mem{Base: next}, index.As32())
	build.MOVQ(p.field(hashes, 8), hash)
	offset := home(hash, mask)
	build.MOVWLZX(buckets.Idx(offset, 1).Offset(bucketUsed), free.As32())
	build.XORL(operand.U32(1<<ways-1), free.As32())
	build.JZ(operand.LabelRef("full"))
	build.TZCNTL(free.As32(), free.As32())
	prefetchEntry(offset, free)
	build.JMP(operand.LabelRef("next"))

	build.Label("full")
	build.PREFETCHT0(lines.Idx(lineOffset(hash, count), 1))

	build.Label("next")
	build.INCQ(next)
	build.DECQ(left)
	build.JNZ(operand.LabelRef("packet"))
	build.RET()
}

// lineOffset mirrors lines.of, as an offset in bytes.
func lineOffset(hash, count reg.Register) reg.GPVirtual {
	offset := build.GP64()
	build.MOVQ(hash, offset)
	build.SHRQ(operand.U8(32), offset)
	build.IMULQ(count, offset)
	build.SHRQ(operand.U8(32), offset)
	build.SHLQ(operand.U8(lineShift), offset)
	return offset
}
