package hrw

import (
	"github.com/weir-lb/weir/internal/packet/simd"
)

// Rough costs in cycles, for choosing between the SIMD routines. They cannot change a result.
const (
	passNodeCost  = 2  // a node, in a pass with one key in each lane
	passClassCost = 14 // a class, likewise
	passSetupCost = 90
	loneClassCost = 40 // a class, for a lone key; its nodes cost passNodeCost for each vector
)

// pickAcrossKeys picks for the first keys, one in each lane, and returns how many it did. It leaves
// those that are too few to be worth a pass.
func (s *Set) pickAcrossKeys(keys []uint64, picks []int32) int {
	var lanes int
	switch simd.Active {
	case simd.AVX512:
		lanes = 16
	case simd.AVX2:
		lanes = 8
	case simd.Portable:
		return 0
	}
	nodes, classes := len(s.ids), len(s.classes)
	pass := passSetupCost + passNodeCost*nodes + passClassCost*classes
	lone := passNodeCost*nodes/8 + loneClassCost*classes
	done := 0
	for done < len(keys) {
		n := min(len(keys)-done, 2*lanes)
		if n < lanes && n*lone < pass {
			break
		}
		s.pass(lanes, keys[done:done+n], picks[done:done+n])
		done += n
	}
	return done
}

// pass picks for up to two vectors of keys.
func (s *Set) pass(lanes int, keys []uint64, picks []int32) {
	var (
		a, b [32]uint32
		ids  [32]int32
	)
	for i, key := range keys {
		a[i], b[i] = splitKey(key)
	}
	classes, n := &s.classes[0].invWeight, len(s.classes)
	switch {
	case lanes == 16 && len(keys) > 16:
		pick32AVX512(&a[0], &b[0], &ids[0], s.s, s.t, s.ids, classes, n)
	case lanes == 16:
		pick16AVX512(&a[0], &b[0], &ids[0], s.s, s.t, s.ids, classes, n)
	case len(keys) > 8:
		pick16AVX2(&a[0], &b[0], &ids[0], s.s, s.t, s.ids, classes, n)
	default:
		pick8AVX2(&a[0], &b[0], &ids[0], s.s, s.t, s.ids, classes, n)
	}
	index := s.index
	for i, id := range ids[:len(picks)] {
		picks[i] = index[id]
	}
}

func highest(a, b uint32, s, t []uint32) (hash int32, place uint32) {
	switch {
	case len(s) >= 32 && simd.Active == simd.AVX512:
		return highestAVX512(a, b, s, t)
	case len(s) >= 12 && simd.Active >= simd.AVX2:
		return highestAVX2(a, b, s, t)
	}
	return highestPortable(a, b, s, t)
}
