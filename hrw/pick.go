package hrw

import "math"

// Pick returns the key's node as an index into the nodes given to [New], or -1 if none has weight.
// It does not allocate.
func (s *Set) Pick(key uint64) int {
	var pick [1]int32
	s.PickBulk([]uint64{key}, pick[:])
	return int(pick[0])
}

// PickBulk sets picks[i] to Pick(keys[i]) for every key, and is much the faster way to pick for
// several. It does not allocate. It panics if picks is shorter than keys.
func (s *Set) PickBulk(keys []uint64, picks []int32) {
	if len(picks) < len(keys) {
		panic("hrw: PickBulk: picks is shorter than keys")
	}
	if len(s.classes) == 0 {
		for i := range keys {
			picks[i] = -1
		}
		return
	}
	for i := s.pickAcrossKeys(keys, picks); i < len(keys); i++ {
		picks[i] = s.pickOne(keys[i])
	}
}

// pickByClass takes one logarithm for each class: that of its highest hash.
func (s *Set) pickByClass(key uint64) int32 {
	a, b := splitKey(key)
	best := worst
	start := uint32(0)
	for _, c := range s.classes {
		hash, i := highest(a, b, s.s[start:c.end], s.t[start:c.end])
		if x := newScore(hash, s.ids[start+i], c.invWeight); x.beats(best) {
			best = x
		}
		start = c.end
	}
	return s.index[best.id]
}

// highestPortable returns the highest hash and the first place where it occurs. Packing both into
// one word avoids a branch that no CPU can predict.
func highestPortable(a, b uint32, s, t []uint32) (hash int32, place uint32) {
	t = t[:len(s)]
	best := int64(math.MinInt64)
	for i := range s {
		best = max(best, int64(nodeHash(a, b, s[i], t[i]))<<32|int64(^uint32(i)))
	}
	return int32(best >> 32), ^uint32(best)
}
