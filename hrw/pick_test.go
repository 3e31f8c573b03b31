package hrw

import (
	"cmp"
	"math"
	"slices"
	"strings"
	"testing"

	"github.com/weir-lb/weir/internal/packet/simd/simdtest"
)

type seeder func(name string) (s, t uint32)

// naiveRank is the definition: a logarithm for every node, no classes and no ids.
func naiveRank(nodes []Node, seeds seeder, key uint64) []int {
	a, b := splitKey(key)
	hashes, costs := make([]int32, len(nodes)), make([]float32, len(nodes))
	var ranks []int
	for i, n := range nodes {
		if n.Weight > 0 {
			s, t := seeds(n.Name)
			hashes[i] = nodeHash(a, b, s, t)
			costs[i] = negLog2(hashes[i]) * float32(1/n.Weight)
			ranks = append(ranks, i)
		}
	}
	slices.SortFunc(ranks, func(i, j int) int {
		return cmp.Or(cmp.Compare(costs[i], costs[j]), cmp.Compare(hashes[j], hashes[i]),
			strings.Compare(nodes[i].Name, nodes[j].Name))
	})
	return ranks
}

// checkAgainstNaive builds a set with chosen seeds and compares every way of asking it.
func checkAgainstNaive(t *testing.T, nodes []Node, seeds seeder, keys []uint64) {
	t.Helper()
	s := mustNew(t, nodes)
	for i, id := range s.ids {
		s.s[i], s.t[i] = seeds(nodes[s.index[id]].Name)
	}
	for i, bulk := range pickAll(s, keys) {
		key := keys[i]
		want := naiveRank(nodes, seeds, key)
		if one, lone := s.Pick(key), s.pickOne(key); int(bulk) != want[0] || one != want[0] || lone != bulk {
			t.Fatalf("%d nodes, key %#x: PickBulk %d, Pick %d, pickOne %d, want %d", len(nodes), key, bulk, one, lone, want[0])
		}
		for _, n := range []int{0, 1, 2, shortRank, shortRank + 1, len(nodes) + 1} {
			if got := s.Rank(key, make([]int, n)); !slices.Equal(got, want[:min(n, len(want))]) {
				t.Fatalf("key %#x: top %d is %v, want the start of %v", key, n, got, want)
			}
		}
	}
}

func TestMatchesNaive(t *testing.T) {
	simdtest.Each(t, func(t *testing.T) {
		r := newRand()
		for n := 1; n <= 70; n++ {
			for _, weights := range [][]float64{{1}, {3, 0, 1}, {MinWeight, MaxWeight}, ramp(n, 3)} {
				checkAgainstNaive(t, pool(n, weights...), splitName, keysOf(1+r.IntN(40), func(uint64) uint64 { return r.Uint64() }))
			}
		}
		checkAgainstNaive(t, pool(1000, 1, 2, 3), splitName, keysOf(20, counter))
	})
}

// Real names almost never tie, so this forces hashes from a small choice. The weights are adjacent
// in float32, so costs in different classes often round to the same value. They also differ by the
// last bit for one hash, so assembly whose logarithm rounded differently would fail.
func TestTies(t *testing.T) {
	weights := []float64{1 / 1.9, 1 / (1.9 + 0x1p-23), 1 / (1.9 + 0x1p-22)}
	simdtest.Each(t, func(t *testing.T) {
		r := newRand()
		for round := range 1200 {
			key := r.Uint64()
			a, b := splitKey(key)
			low := []uint32{0, 254, 1<<31 - 2, math.MaxUint32 - 3, r.Uint32(), r.Uint32() >> r.IntN(32)}[round%6]
			nodes := pool([]int{2, 3, 6, 40, 110}[round%5], weights...)
			spread, forced := 1+r.Uint32N(4), map[string]uint32{}
			for i := range nodes {
				nodes[i].Weight = weights[r.IntN(len(weights))]
				forced[nodes[i].Name] = (low + r.Uint32N(spread)) ^ 1<<31
			}
			// With b^t = 1 the hash is a^s.
			seeds := func(name string) (uint32, uint32) { return a ^ forced[name], b ^ 1 }
			keys := slices.Repeat([]uint64{key}, []int{1, 1, 1, 1, 8, 16, 32}[round%7])
			checkAgainstNaive(t, nodes, seeds, keys)
		}
	})
}

func TestEveryBulkLength(t *testing.T) {
	s, keys := mustNew(t, pool(50, 1, 2)), keysOf(130, counter)
	want := make([]int32, len(keys))
	for i, key := range keys {
		want[i] = int32(s.Rank(key, make([]int, 1))[0])
	}
	simdtest.Each(t, func(t *testing.T) {
		for n := range len(keys) {
			got := slices.Repeat([]int32{-7}, n+1)
			s.PickBulk(keys[:n], got)
			if !slices.Equal(got[:n], want[:n]) || got[n] != -7 {
				t.Fatalf("%d keys: got %v, want %v and then -7", n, got, want[:n])
			}
		}
	})
}

func TestShortPicksPanics(t *testing.T) {
	s := mustNew(t, pool(2, 1))
	defer func() {
		if recover() == nil {
			t.Error("no panic")
		}
	}()
	s.PickBulk(make([]uint64, 32), make([]int32, 31, 32))
}

func TestNoAllocation(t *testing.T) {
	s := mustNew(t, pool(200, 1, 2, 3))
	simdtest.Each(t, func(t *testing.T) {
		allocs := testing.AllocsPerRun(10, func() {
			var (
				keys  [41]uint64
				picks [41]int32
				ranks [shortRank]int
			)
			s.Pick(1)
			s.PickBulk(keys[:], picks[:])
			s.Rank(1, ranks[:])
		})
		if allocs != 0 {
			t.Errorf("%v allocations", allocs)
		}
	})
}
