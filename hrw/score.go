package hrw

import (
	"math"
	"math/bits"

	"github.com/cespare/xxhash/v2"
)

// Everything in this file is frozen: a change to it moves users' keys.

// Key reduces a key of any length to the 64 bits that a [Set] takes. It is XXH64 with seed 0.
// A key that already fits in 64 bits needs no hashing, even if keys are sequential.
func Key(b []byte) uint64 { return xxhash.Sum64(b) }

// splitKey applies the SplitMix64 finaliser. b is odd, so a product with it loses no bits of a.
func splitKey(key uint64) (a, b uint32) {
	key = (key ^ key>>30) * 0xbf58476d1ce4e5b9
	key = (key ^ key>>27) * 0x94d049bb133111eb
	key ^= key >> 31
	return uint32(key), uint32(key>>32) | 1
}

// splitName gives a node's seeds. t is even, so b^t stays odd.
func splitName(name string) (s, t uint32) {
	h := xxhash.Sum64String(name)
	return uint32(h), uint32(h>>32) &^ 1
}

// nodeHash is signed because AVX2 has no unsigned comparison.
func nodeHash(a, b, s, t uint32) int32 { return int32((a ^ s) * (b ^ t)) }

// negLog2 is -log2 of the hash as a fraction of its range. It never rises as the hash does, which
// lets a class of equal weights be decided on hashes alone. The float32 conversions forbid fused
// multiply-adds, which would round differently from one CPU to another.
func negLog2(hash int32) float32 {
	const c = 2 / math.Ln2
	u := max(uint32(hash)^1<<31, 256)
	lz := bits.LeadingZeros32(u)
	x := float32(int32(^(u << lz))) + 0.5
	z := x / (1<<33 - x)
	q := float32(z * z)
	p := float32(q*(c/9)) + c/7
	p = float32(q*p) + c/5
	p = float32(q*p) + c/3
	p = float32(q*p) + c
	return float32(z*p) + float32(lz)
}

// A score is one node's bid for one key.
type score struct {
	cost float32
	hash int32
	id   int32
}

// worst loses to every real score.
var worst = score{cost: math.MaxFloat32}

func newScore(hash, id int32, invWeight float32) score {
	return score{float32(negLog2(hash) * invWeight), hash, id}
}

// beats is the total order: lower cost, then higher hash, then smaller name.
func (x score) beats(y score) bool {
	if x.cost != y.cost {
		return x.cost < y.cost
	}
	if x.hash != y.hash {
		return x.hash > y.hash
	}
	return x.id < y.id
}
