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
	sets := everyMethod(s)
	bulk := make([][]int32, len(sets))
	for m, s := range sets {
		bulk[m] = pickAll(s, keys)
	}
	for i, key := range keys {
		want := naiveRank(nodes, seeds, key)
		for m, s := range sets {
			if one, lone := s.Pick(key), s.pickOne(key); int(bulk[m][i]) != want[0] || one != want[0] || int(lone) != want[0] {
				t.Fatalf("%d nodes, %+v, key %#x: PickBulk %d, Pick %d, pickOne %d, want %d", len(nodes), s.method, key, bulk[m][i], one, lone, want[0])
			}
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

// weightShapes are ways to weigh node i of n.
var weightShapes = map[string]func(i, n float64) float64{
	"four":        func(i, _ float64) float64 { return 1 + math.Mod(i, 4) },
	"ramp":        func(i, _ float64) float64 { return 1 + i },
	"zipf":        func(i, _ float64) float64 { return 1 / (1 + i) },
	"adjacent":    func(i, _ float64) float64 { return 1 + i*0x1p-23 },
	"lightest":    func(i, _ float64) float64 { return MinWeight * (1 + i) },
	"heaviest":    func(i, _ float64) float64 { return MaxWeight / (1 + i/100) },
	"whole range": func(i, n float64) float64 { return MinWeight * math.Pow(MaxWeight/MinWeight, i/n) },
}

func shaped(n int, shape func(i, n float64) float64) []Node {
	nodes := pool(n, 1)
	for i := range nodes {
		nodes[i].Weight = shape(float64(i), float64(n))
	}
	return nodes
}

// plainPick is the first of naiveRank, without the sorting.
func plainPick(s *Set, key uint64) int32 {
	a, b := splitKey(key)
	best := worst
	for i, id := range s.ids {
		if x := newScore(nodeHash(a, b, s.s[i], s.t[i]), id, s.invWeights[i]); x.beats(best) {
			best = x
		}
	}
	return s.index[best.id]
}

func TestManyKeysMatchThePlainFormula(t *testing.T) {
	r, scores := newRand(), 500_000
	if *exhaustive {
		scores *= 100
	}
	for name, shape := range weightShapes {
		for _, n := range []int{3, 9, 31, 101, 1001} {
			s, keys := mustNew(t, shaped(n, shape)), keysOf(scores/n, func(uint64) uint64 { return r.Uint64() })
			want := make([]int32, len(keys))
			for i, key := range keys {
				want[i] = plainPick(s, key)
			}
			for _, s := range everyMethod(s) {
				if !slices.Equal(pickAll(s, keys), want) {
					t.Errorf("%d nodes, %s, %+v: the picks differ", n, name, s.method)
				}
			}
		}
	}
}

// Random keys seldom test the margin of a bound, so this gives nodes of unlike weights the hashes at
// which their costs all but meet, from the highest hash down.
func TestNearTies(t *testing.T) {
	r := newRand()
	for range 5000 {
		key, nodes := r.Uint64(), pool(2+r.IntN(10), 1)
		a, b := splitKey(key)
		top, spread := math.Pow(10, 12*r.Float64()), math.Pow(2, 4-30*r.Float64())
		cost, forced := math.Pow(2, 2-36*r.Float64())/top, map[string]uint32{}
		for i := range nodes {
			nodes[i].Weight = top / (1 + spread*r.Float64())
			forced[nodes[i].Name] = (uint32(math.Exp(-cost*nodes[i].Weight)*(1<<32)) + r.Uint32N(3) - 1) ^ 1<<31
		}
		seeds := func(name string) (uint32, uint32) { return a ^ forced[name], b ^ 1 }
		checkAgainstNaive(t, nodes, seeds, slices.Repeat([]uint64{key}, 16))
	}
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
	s, many := mustNew(t, pool(200, 1, 2, 3)), mustNew(t, pool(200, ramp(200, 9)...))
	simdtest.Each(t, func(t *testing.T) {
		allocs := testing.AllocsPerRun(10, func() {
			var (
				keys  [41]uint64
				picks [41]int32
				ranks [shortRank]int
			)
			s.Pick(1)
			s.PickBulk(keys[:], picks[:])
			many.PickBulk(keys[:], picks[:])
			s.Rank(1, ranks[:])
		})
		if allocs != 0 {
			t.Errorf("%v allocations", allocs)
		}
	})
}
