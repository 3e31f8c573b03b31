package hrw

import (
	"math/bits"
	"testing"

	"golang.org/x/sys/cpu"

	"github.com/weir-lb/weir/internal/packet/simd"
)

// everyMethod returns s, and copies of it that between them use every routine, even for one key.
func everyMethod(s *Set) []*Set {
	byClass, boundClasses, byBound := *s, *s, *s
	boundClasses.method = method{boundClasses: true, fewestKeys: 1}
	byClass.method = method{fewestKeys: 1}
	byBound.method = method{byBound: cpu.X86.HasFMA, everyNode: true, fewestKeys: 1}
	return []*Set{s, &byClass, &boundClasses, &byBound}
}

// A pass that decided nothing would give the right picks too.
func TestPassesDecideMostKeys(t *testing.T) {
	if simd.Active == simd.Portable || !cpu.X86.HasFMA {
		t.Skip("needs AVX2 and FMA")
	}
	keys, picks := keysOf(1<<14, counter), make([]int32, 2*lanes)
	for shape, limit := range map[string]float64{"four": 0.01, "ramp": 0.015, "zipf": 0.1} {
		s, left := mustNew(t, shaped(100, weightShapes[shape])), 0
		for at := 0; at < len(keys); {
			n, undecided := s.pass(keys[at:], picks)
			at, left = at+n, left+bits.OnesCount32(undecided)
		}
		if share := float64(left) / float64(len(keys)); share > limit || s.method.byBound == (shape == "four") {
			t.Errorf("%s: %+v leaves %g of the keys undecided, want at most %g", shape, s.method, share, limit)
		}
	}
}
