package hrw

import (
	"math/bits"

	"golang.org/x/sys/cpu"

	"github.com/weir-lb/weir/internal/packet/simd"
)

// lanes is how many keys a vector holds. CPUs with AVX-512 run the AVX2 passes too.
const lanes = 8

// A method says which routines are the fastest for a set. It cannot change a result.
type method struct {
	// byBound makes passes compare the bounds of all nodes, whatever their class.
	byBound bool
	// boundClasses makes passes of two vectors compare the bounds of classes, not their logarithms.
	boundClasses bool
	// everyNode gives a lone key a logarithm for every node, in vectors, not one for each class.
	everyNode bool
	// fewestKeys is how many keys are worth a pass.
	fewestKeys int
}

// chooseMethod compares rough costs in cycles, of a pass over one vector of keys and of a lone key.
func (s *Set) chooseMethod() (m method) {
	if len(s.ids) == 0 {
		return m
	}
	nodes, classes := float32(len(s.ids)), float32(len(s.classes))
	var total float32
	for _, inv := range s.invWeights {
		total += 1 / inv
	}
	loneByClass, loneEveryNode := 50*classes+nodes/3, 120+2*nodes
	lone := min(loneByClass, loneEveryNode)
	// Bounds leave at most about as many keys undecided as the heaviest node gets.
	undecided := lanes * lone / s.invWeights[0] / total
	logs, bounds := 36*classes, 14*classes+undecided
	byClass, byBound := 90+1.3*nodes+min(logs, bounds), 150+3*nodes+undecided
	m.boundClasses = bounds < logs && classes > 1
	m.everyNode = loneEveryNode < loneByClass
	m.byBound = byBound < byClass && cpu.X86.HasFMA
	m.fewestKeys = 1 + int(min(byClass, byBound)/lone)
	return m
}

// pickAcrossKeys picks for the first keys, one in each lane, and returns how many it did. It leaves
// those that are too few to be worth a pass.
func (s *Set) pickAcrossKeys(keys []uint64, picks []int32) (done int) {
	if simd.Active == simd.Portable {
		return 0
	}
	for len(keys)-done >= lanes {
		n, undecided := s.pass(keys[done:], picks[done:])
		s.decide(undecided, keys[done:], picks[done:])
		done += n
	}
	keys, picks = keys[done:], picks[done:len(keys)]
	if len(keys) < s.method.fewestKeys {
		return done
	}
	var (
		lastKeys  [lanes]uint64
		lastPicks [lanes]int32
	)
	copy(lastKeys[:], keys)
	_, undecided := s.pass(lastKeys[:], lastPicks[:])
	copy(picks, lastPicks[:])
	s.decide(undecided&(1<<len(keys)-1), keys, picks)
	return done + len(keys)
}

// pass picks for the first n keys, which are one vector or two. It sets a bit in undecided for each
// key whose pick may be wrong.
func (s *Set) pass(keys []uint64, picks []int32) (n int, undecided uint32) {
	switch {
	case s.method.byBound:
		return lanes, byBound8AVX2(&keys[0], &picks[0], s.s, s.t, &s.picks[0], &s.invWeights[0])
	case len(keys) >= 2*lanes && s.method.boundClasses:
		return 2 * lanes, byClassBound16AVX2(&keys[0], &picks[0], s.s, s.t, &s.picks[0], &s.classes[0].invWeight)
	case len(keys) >= 2*lanes:
		return 2 * lanes, byClass16AVX2(&keys[0], &picks[0], s.s, s.t, &s.picks[0], &s.classes[0].invWeight)
	}
	return lanes, byClass8AVX2(&keys[0], &picks[0], s.s, s.t, &s.picks[0], &s.classes[0].invWeight)
}

func (s *Set) decide(undecided uint32, keys []uint64, picks []int32) {
	for ; undecided != 0; undecided &= undecided - 1 {
		i := bits.TrailingZeros32(undecided)
		picks[i] = s.pickOne(keys[i])
	}
}

func (s *Set) pickOne(key uint64) int32 {
	if !s.method.everyNode || simd.Active == simd.Portable {
		return s.pickByClass(key)
	}
	a, b := splitKey(key)
	return s.index[cheapestAVX2(a, b, s.s, s.t, s.invWeights, s.ids)]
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
