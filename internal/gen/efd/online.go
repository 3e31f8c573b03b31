package main

import (
	"github.com/mmcloughlin/avo/attr"
	"github.com/mmcloughlin/avo/build"
	"github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"

	"github.com/weir-lb/weir/internal/gen/param"
)

// The layout of a located, and the bit of a header word that marks a publication.
const (
	foundWord   = 0
	foundHeader = 8
	foundGroup  = 12
	foundSize   = 16
	writingBit  = 32
	lookAhead   = 8
)

func locate() {
	build.TEXT("locateBMI2", attr.NOSPLIT,
		"func(hashes *uint64, n int, found, headers, groups *uint64, chunks uint64, candidates *uint8)")
	build.Doc("locateBMI2 fills a located for each of n > 0 hashes and prefetches its group.")
	build.Pragma("noescape")
	hashes, n, found := param.Pointer("hashes"), param.Word("n"), param.Pointer("found")
	headers, groups, chunks, candidates := param.Pointer("headers"), param.Pointer("groups"), param.Word("chunks"), param.Pointer("candidates")

	build.Label("key")
	chunk, bin := splitHash(hashes, chunks)
	word := loadHeader(headers, chunk, bin, found)
	group := build.GP64()
	build.LEAL(operand.Mem{Base: bin, Index: bin, Scale: 1}, group.As32())
	build.SHRXL(group.As32(), word.As32(), word.As32()) // the count wraps at 32, that is at 16 bins
	build.ANDL(operand.U8(3), word.As32())
	build.LEAQ(operand.Mem{Base: word, Index: bin, Scale: 4}, word)
	build.MOVBLZX(candidates.Idx(word, 1), group.As32())
	build.LEAQ(operand.Mem{Base: group, Index: chunk, Scale: 4}, group)
	build.MOVL(group.As32(), found.Offset(foundGroup))
	prefetchGroup(groups, group)

	build.ADDQ(operand.U8(8), hashes.Base)
	build.ADDQ(operand.U8(foundSize), found.Base)
	build.DECQ(n)
	build.JNZ(operand.LabelRef("key"))
	build.RET()
}

// prefetchGroup overwrites index.
func prefetchGroup(groups operand.Mem, index reg.Register) {
	build.SHLQ(operand.U8(7), index)
	build.PREFETCHT0(groups.Idx(index, 1))
	build.PREFETCHT0(groups.Idx(index, 1).Offset(cacheLine))
}

// splitHash mirrors chunkOf and binOf. It gives the chunk as the index of its first header word.
func splitHash(hash operand.Mem, chunks reg.Register) (chunk, bin reg.GPVirtual) {
	chunk, bin = build.GP64(), build.GP64()
	build.MOVL(hash.Offset(4), chunk.As32())
	build.MOVBLZX(hash.Offset(4), bin.As32())
	build.SHRL(operand.U8(8), chunk.As32())
	build.IMULQ(chunks, chunk)
	build.SHRQ(operand.U8(24), chunk)
	build.SHLQ(operand.U8(4), chunk)
	return chunk, bin
}

// loadHeader reads the bin's header word, once, and notes it in found.
func loadHeader(headers operand.Mem, chunk, bin reg.GPVirtual, found operand.Mem) reg.GPVirtual {
	word := build.GP64()
	build.MOVL(bin.As32(), word.As32())
	build.SHRL(operand.U8(4), word.As32())
	build.ADDQ(chunk, word)
	build.MOVL(word.As32(), found.Offset(foundHeader))
	build.MOVQ(headers.Idx(word, 8), word)
	build.BTRQ(operand.U8(writingBit), word)
	build.MOVQ(word, found.Offset(foundWord))
	return word
}

// read loads each header word after its group. x86 keeps loads in order, so a word that has not
// changed since locate proves that the group was not being written.
func read(v isa) {
	name := "read" + v.name()
	build.TEXT(name, attr.NOSPLIT, "func(hashes *uint64, n int, found, headers, groups *uint64, values *uint32) uint64")
	build.Doc(name + " stores the values of n > 0 located keys and returns the mask of those that a write overlapped.")
	build.Pragma("noescape")
	hashes, n, found := param.Pointer("hashes"), param.Word("n"), param.Pointer("found")
	headers, groups, values := param.Pointer("headers"), param.Pointer("groups"), param.Pointer("values")
	i, redo, at := zero(), zero(), build.GP64()

	build.Label("key")
	build.Comment("A CPU drops some of the prefetches of a loop as tight as locate's, so ask again.")
	build.MOVL(found.Offset(lookAhead*foundSize+foundGroup), at.As32())
	prefetchGroup(groups, at)
	build.MOVL(found.Offset(foundGroup), at.As32())
	build.SHLQ(operand.U8(7), at)
	build.MOVL(v.evaluate(groups.Idx(at, 1), loadKey(v, hashes.Idx(i, 8))), values.Idx(i, 4))
	build.MOVL(found.Offset(foundHeader), at.As32())
	build.MOVQ(headers.Idx(at, 8), at)
	build.CMPQ(at, found.Offset(foundWord))
	build.JNE(operand.LabelRef("overlapped"))

	build.Label("next")
	build.ADDQ(operand.U8(foundSize), found.Base)
	build.INCQ(i)
	build.CMPQ(i, n)
	build.JB(operand.LabelRef("key"))
	build.Store(redo, build.ReturnIndex(0))
	leave()

	build.Label("overlapped")
	build.BTSQ(i, redo)
	build.JMP(operand.LabelRef("next"))
}

func store() {
	build.TEXT("storeAVX2", attr.NOSPLIT, "func(to *uint64, from *uint16)")
	build.Doc("storeAVX2 copies a solution to a cell.")
	build.Pragma("noescape")
	v, to, from := avx2{}, param.Pointer("to"), param.Pointer("from")
	for at := 0; at < solutionSize; at += v.size() {
		build.VMOVUPS(load(v, from.Offset(at)), to.Offset(at))
	}
	leave()
}

func prefetch() {
	build.TEXT("prefetchLines", attr.NOSPLIT, "func(start *byte, size uintptr)")
	build.Doc("prefetchLines starts loading each cache line of size > 0 bytes.")
	build.Pragma("noescape")
	line, end := param.Pointer("start"), param.Word("size")
	build.ADDQ(line.Base, end)
	build.ANDQ(operand.I8(-cacheLine), line.Base)
	build.Label("line")
	build.PREFETCHT0(line)
	build.ADDQ(operand.U8(cacheLine), line.Base)
	build.CMPQ(line.Base, end)
	build.JB(operand.LabelRef("line"))
	build.RET()
}
