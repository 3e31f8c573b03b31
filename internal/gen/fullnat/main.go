// Command fullnat generates the lookups in the index of fullnat connections. Each routine has a twin in Go.
package main

import (
	"github.com/mmcloughlin/avo/build"
	"github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"

	"github.com/weir-lb/weir/internal/gen/param"
)

// The layouts and constants of package fullnat. A bucket and an entry each fill a cache line.
const (
	keySize    = 24
	lineShift  = 6
	bucketSize = 16
	golden     = 0x9e3779b97f4a7c15
)

func main() {
	build.ConstraintExpr("amd64")
	hash()
	guess()
	match()
	survey()
	locate()
	build.Generate()
}

// loop emits body for each i below n, which is above 0.
func loop(body func(i reg.GPVirtual)) {
	i, n := build.GP64(), param.Word("n")
	build.XORL(i.As32(), i.As32())
	build.Label("loop")
	body(i)
	build.INCQ(i)
	build.CMPQ(i, n)
	build.JB(operand.LabelRef("loop"))
}

// mix is flows.Mix of RDX and with. It leaves the result in RDX.
func mix(with reg.Register) {
	high := build.GP64()
	build.MULXQ(with, reg.RDX, high)
	build.XORQ(high, reg.RDX)
}

// bucketOf is Table.bucket.
func bucketOf(hash reg.Register, index operand.Mem, buckets reg.Register) operand.Mem {
	at := build.GP64()
	build.MOVQ(hash, at)
	build.SHRQ(operand.U8(32), at)
	build.IMULQ(buckets, at)
	build.SHRQ(operand.U8(32), at)
	build.SHLQ(operand.U8(lineShift), at)
	build.ADDQ(index.Base, at)
	return operand.Mem{Base: at}
}

func hash() {
	build.TEXT("hashBMI2", build.NOSPLIT, "func(keys *uint64, hashes *uint64, n int, secret *uint64, index *uint32, buckets int)")
	build.Pragma("noescape")
	build.Doc("hashBMI2 hashes n > 0 keys, and starts loading their buckets.")
	key, hashes, secret := param.Pointer("keys"), param.Pointer("hashes"), param.Pointer("secret")
	index, buckets, multiplier := param.Pointer("index"), param.Word("buckets"), build.GP64()
	build.MOVQ(operand.U64(golden), multiplier)
	keyed := func(word, part int) reg.Register {
		r := build.GP64()
		build.MOVQ(key.Offset(8*word), r)
		build.XORQ(secret.Offset(8*part), r)
		return r
	}
	loop(func(i reg.GPVirtual) {
		build.MOVQ(keyed(0, 0), reg.RDX)
		mix(keyed(1, 1))
		build.XORQ(secret.Offset(16), reg.RDX)
		mix(keyed(2, 3))
		mix(multiplier)
		build.MOVQ(reg.RDX, hashes.Idx(i, 8))
		build.PREFETCHT0(bucketOf(reg.RDX, index, buckets))
		build.ADDQ(operand.U8(keySize), key.Base)
	})
	build.RET()
}

func broadcast(word reg.Register) reg.VecVirtual {
	v := build.YMM()
	build.VMOVD(word, v.AsX())
	build.VPBROADCASTD(v.AsX(), v)
	return v
}

// matching has a bit for each word of a bucket that equals tag outside the slot's bits.
func matching(bucket operand.Mem, tag, slotMask reg.VecVirtual) reg.GPVirtual {
	var halves [2]reg.GPVirtual
	for i := range halves {
		words := build.YMM()
		halves[i] = build.GP64()
		build.VPANDN(bucket.Offset(32*i), slotMask, words)
		build.VPCMPEQD(tag, words, words)
		build.VMOVMSKPS(words, halves[i].As32())
	}
	build.SHLL(operand.U8(8), halves[1].As32())
	build.ORL(halves[1].As32(), halves[0].As32())
	return halves[0]
}

func guess() {
	build.TEXT("guessAVX2", build.NOSPLIT, "func(hashes *uint64, slots *uint32, n int, index *uint32, buckets int, entries *uint64, mask uint32) uint32")
	build.Pragma("noescape")
	build.Doc("guessAVX2 gives each of n > 0 hashes the slot of its bucket's first word with its tag, or 0, and starts",
		"loading that entry. It returns the least slot.")
	hashes, slots, index := param.Pointer("hashes"), param.Pointer("slots"), param.Pointer("index")
	buckets, entries, mask, least := param.Word("buckets"), param.Pointer("entries"), build.Load(build.Param("mask"), build.GP32()), build.GP32()
	masks := broadcast(mask)
	build.MOVL(mask, least)
	loop(func(i reg.GPVirtual) {
		tag, slot := build.YMM(), build.GP64()
		build.VPBROADCASTD(hashes.Idx(i, 8), tag)
		build.VPANDN(tag, masks, tag)
		build.MOVQ(hashes.Idx(i, 8), slot)
		bucket := bucketOf(slot, index, buckets)
		found := matching(bucket, tag, masks)
		build.TZCNTL(found.As32(), slot.As32())
		build.ANDL(operand.U8(bucketSize-1), slot.As32())
		build.MOVL(bucket.Idx(slot, 4), slot.As32())
		build.ANDL(mask, slot.As32())
		build.TESTL(found.As32(), found.As32())
		build.CMOVLEQ(found.As32(), slot.As32())
		build.MOVL(slot.As32(), slots.Idx(i, 4))
		build.CMPL(slot.As32(), least)
		build.CMOVLCS(slot.As32(), least)
		build.SHLQ(operand.U8(lineShift), slot)
		build.PREFETCHT0(entries.Idx(slot, 1))
	})
	build.Store(least, build.ReturnIndex(0))
	build.VZEROUPPER()
	build.RET()
}

func match() {
	build.TEXT("matchAVX2", build.NOSPLIT, "func(bucket *uint32, tag, mask uint32) uint32")
	build.Pragma("noescape")
	build.Doc("matchAVX2 has a bit for each word of a bucket that has this tag.")
	tag, mask := build.Load(build.Param("tag"), build.GP32()), build.Load(build.Param("mask"), build.GP32())
	build.Store(matching(param.Pointer("bucket"), broadcast(tag), broadcast(mask)).As32(), build.ReturnIndex(0))
	build.VZEROUPPER()
	build.RET()
}

func survey() {
	build.TEXT("surveyAVX2", build.NOSPLIT, "func(a, b *uint32, tagA, tagB, mask uint32, hints *uintptr) uint64")
	build.Pragma("noescape")
	build.Doc("surveyAVX2 has 16 bits each for a's and b's words that are 0, and above them for those that have their tags.",
		"It also starts loading from three addresses.")
	hints := param.Pointer("hints")
	for i := range 3 {
		at := build.GP64()
		build.MOVQ(hints.Offset(8*i), at)
		build.PREFETCHT0(operand.Mem{Base: at})
	}
	load := func(name string) reg.VecVirtual { return broadcast(build.Load(build.Param(name), build.GP32())) }
	a, b, mask, zero := param.Pointer("a"), param.Pointer("b"), load("mask"), build.YMM()
	build.VPXOR(zero, zero, zero)
	all := matching(a, zero, zero)
	for i, words := range []reg.GPVirtual{matching(b, zero, zero), matching(a, load("tagA"), mask), matching(b, load("tagB"), mask)} {
		build.SHLQ(operand.U8(bucketSize*(i+1)), words)
		build.ORQ(words, all)
	}
	build.Store(all, build.ReturnIndex(0))
	build.VZEROUPPER()
	build.RET()
}

func locate() {
	build.TEXT("locateAVX2", build.NOSPLIT, "func(hashes *uint64, slots *uint32, n int, index *uint32, buckets int, mask uint32, places *uint32)")
	build.Pragma("noescape")
	build.Doc("locateAVX2 gives each of n > 0 hashes the place of its slot's word in its bucket, or 32. A slot has two hashes.")
	hashes, slots, index, places := param.Pointer("hashes"), param.Pointer("slots"), param.Pointer("index"), param.Pointer("places")
	buckets, mask, zero := param.Word("buckets"), build.Load(build.Param("mask"), build.GP32()), build.YMM()
	build.VPXOR(zero, zero, zero)
	loop(func(i reg.GPVirtual) {
		hash, word, half := build.GP64(), build.GP32(), build.GP64()
		build.MOVQ(hashes.Idx(i, 8), hash)
		build.MOVQ(i, half)
		build.SHRQ(operand.U8(1), half)
		build.ANDNL(hash.As32(), mask, word)
		build.ORL(slots.Idx(half, 4), word)
		build.TZCNTL(matching(bucketOf(hash, index, buckets), broadcast(word), zero).As32(), word)
		build.MOVL(word, places.Idx(i, 4))
	})
	build.VZEROUPPER()
	build.RET()
}
