package fullnat

import (
	"github.com/weir-lb/weir/internal/packet/flows"
	"github.com/weir-lb/weir/internal/packet/simd"
)

//go:generate go run -C ../../gen ./fullnat -out ../packet/fullnat/simd_amd64.s -stubs ../packet/fullnat/simd_amd64.go -pkg fullnat

// HashAll is Hash for a burst. It also starts loading the keys' buckets.
func (t *Table) HashAll(keys []flows.Key, hashes []uint64) {
	if simd.Active == simd.Portable || len(keys) == 0 {
		t.hashPortable(keys, hashes)
		return
	}
	hashBMI2(&keys[0].Client.Hi, &hashes[:len(keys)][0], len(keys), &t.secret[0], &t.index[0][0], len(t.index))
}

// Guess gives each hash the slot that most likely has its key, or 0, and starts loading that entry.
// It reports whether every hash has a slot.
func (t *Table) Guess(hashes []uint64, slots []uint32) bool {
	if simd.Active == simd.Portable || len(hashes) == 0 {
		return t.guessPortable(hashes, slots)
	}
	return guessAVX2(&hashes[0], &slots[:len(hashes)][0], len(hashes), &t.index[0][0], len(t.index), &t.entries[0].keys[0].Client.Hi, t.slotMask) != 0
}

func (b *bucket) match(tag, mask uint32) uint32 {
	if simd.Active == simd.Portable {
		return b.matchPortable(tag, mask)
	}
	return matchAVX2(&b[0], tag, mask)
}

func (b *bucket) survey(other *bucket, tag, otherTag, mask uint32, hints *[3]uintptr) uint64 {
	if simd.Active == simd.Portable {
		return b.surveyPortable(other, tag, otherTag, mask)
	}
	return surveyAVX2(&b[0], &other[0], tag, otherTag, mask, &hints[0])
}

func (t *Table) locate(hashes []uint64, slots, places []uint32) {
	if simd.Active == simd.Portable || len(hashes) == 0 {
		t.locatePortable(hashes, slots, places)
		return
	}
	locateAVX2(&hashes[0], &slots[:len(hashes)/2][0], len(hashes), &t.index[0][0], len(t.index), t.slotMask, &places[:len(hashes)][0])
}
