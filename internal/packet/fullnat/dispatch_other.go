//go:build !amd64

package fullnat

import "github.com/weir-lb/weir/internal/packet/flows"

// HashAll is Hash for a burst.
func (t *Table) HashAll(keys []flows.Key, hashes []uint64) { t.hashPortable(keys, hashes) }

// Guess gives each hash the slot that most likely has its key, or 0. It reports whether every hash has one.
func (t *Table) Guess(hashes []uint64, slots []uint32) bool { return t.guessPortable(hashes, slots) }

func (b *bucket) match(tag, mask uint32) uint32 { return b.matchPortable(tag, mask) }

func (b *bucket) survey(other *bucket, tag, otherTag, mask uint32, _ *[3]uintptr) uint64 {
	return b.surveyPortable(other, tag, otherTag, mask)
}

func (t *Table) locate(hashes []uint64, slots, places []uint32) {
	t.locatePortable(hashes, slots, places)
}
