package fullnat

import (
	"math/bits"
	"math/rand/v2"
	"testing"
	"unsafe"

	"github.com/weir-lb/weir/internal/packet/flows"
	"github.com/weir-lb/weir/internal/packet/simd/simdtest"
	"github.com/weir-lb/weir/internal/packet/wire"
)

func TestAssemblyMatchesGo(t *testing.T) {
	simdtest.Each(t, func(t *testing.T) {
		const capacity = 100
		table, err := New(capacity, 1, 1)
		if err != nil {
			t.Fatal(err)
		}
		defer func() { _ = table.Close() }()
		random := rand.New(rand.NewPCG(1, 1))
		for round := range 500 {
			keys := make([]flows.Key, 1+random.IntN(flows.BurstSize))
			clear(table.index)
			for i := range keys {
				keys[i] = flows.Key{Client: wire.Addr{Hi: random.Uint64(), Lo: random.Uint64()}, Ports: random.Uint32(), VIP: random.Uint32()}
				for range round%2 + random.IntN(3) { // in odd rounds every key has a word
					table.link(table.Hash(&keys[i]), 1+random.Uint32N(capacity))
				}
			}
			var hashes, wantHashes [flows.BurstSize]uint64
			var slots, wantSlots [flows.BurstSize]uint32
			table.HashAll(keys, hashes[:])
			table.hashPortable(keys, wantHashes[:])
			all, wantAll := table.Guess(hashes[:len(keys)], slots[:]), table.guessPortable(hashes[:len(keys)], wantSlots[:])
			if hashes != wantHashes || slots != wantSlots || all != wantAll {
				t.Fatalf("got %x, %v and %v; want %x, %v and %v", hashes, slots, all, wantHashes, wantSlots, wantAll)
			}
			other, hints := table.bucket(hashes[len(keys)-1]), new([3]uintptr)
			b, tag := table.bucket(hashes[0]), table.word(hashes[0], 0)
			if got, want := b.match(tag, table.slotMask), b.matchPortable(tag, table.slotMask); got != want {
				t.Fatalf("%x matches the words %b of %x, want %b", tag, got, b, want)
			}
			otherTag := table.word(hashes[len(keys)-1], 0)
			if got, want := b.survey(other, tag, otherTag, table.slotMask, hints), b.surveyPortable(other, tag, otherTag, table.slotMask); choice(got) != choice(want) {
				t.Fatalf("the survey of %x and %x is %x, want %x", b, other, got, want)
			}
			var places, wantPlaces [flows.BurstSize]uint32
			pairs := hashes[:len(keys)&^1]
			for i := range len(pairs) / 2 {
				slots[i] = max(wantSlots[2*i+i%2], 1)
			}
			table.locate(pairs, slots[:], places[:])
			if table.locatePortable(pairs, slots[:], wantPlaces[:]); places != wantPlaces {
				t.Fatalf("the places are %v, want %v", places, wantPlaces)
			}
		}
	})
}

func TestAssemblyMatchesTheStructs(t *testing.T) {
	var e entry
	simdtest.Mirrors(t, "../../gen/fullnat/main.go", map[string]uintptr{
		"keySize": unsafe.Sizeof(e.keys[0]), "lineShift": uintptr(bits.TrailingZeros(uint(unsafe.Sizeof(e)))), "bucketSize": bucketSize,
		"golden": golden,
	})
}

// choice is what TryOpen reads from a survey: each bucket's first free word, unless a tag is there.
func choice(survey uint64) [2]int {
	if survey>>32 != 0 {
		return [2]int{-1, -1}
	}
	return [2]int{bits.TrailingZeros16(uint16(survey)), bits.TrailingZeros16(uint16(survey >> bucketSize))}
}
