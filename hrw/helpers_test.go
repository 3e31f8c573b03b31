package hrw

import (
	"fmt"
	"math/rand/v2"
	"testing"
)

func mustNew(tb testing.TB, nodes []Node) *Set {
	tb.Helper()
	s, err := New(nodes)
	if err != nil {
		tb.Fatal(err)
	}
	return s
}

// pool returns n nodes with sequential addresses, which take the weights in turn.
func pool(n int, weights ...float64) []Node {
	nodes := make([]Node, n)
	for i := range nodes {
		nodes[i] = Node{fmt.Sprintf("[2001:db8::%x]:80", i), weights[i%len(weights)]}
	}
	return nodes
}

// ramp returns n weights evenly spaced from 1 to top.
func ramp(n int, top float64) []float64 {
	weights := make([]float64, n)
	for i := range weights {
		weights[i] = 1 + (top-1)*float64(i)/float64(max(n-1, 1))
	}
	return weights
}

func keysOf(n int, key func(i uint64) uint64) []uint64 {
	keys := make([]uint64, n)
	for i := range keys {
		keys[i] = key(uint64(i))
	}
	return keys
}

func counter(i uint64) uint64 { return i }

func pickAll(s *Set, keys []uint64) []int32 {
	picks := make([]int32, len(keys))
	s.PickBulk(keys, picks)
	return picks
}

func newRand() *rand.Rand { return rand.New(rand.NewPCG(1, 2)) }
