package hrw

import (
	"encoding/binary"
	"fmt"
	"math"
	"slices"
	"testing"
)

// sigmas is the width of every statistical bound. Keys are fixed, so no test is flaky.
const sigmas = 4.5

var keyShapes = map[string]func(uint64) uint64{
	"counter":   counter,
	"addresses": func(i uint64) uint64 { return (0xc0000200+i)<<32 | 443 },
	"ports":     func(i uint64) uint64 { return i<<48 | (0xc0000200 + i>>16) },
	"hashed": func(i uint64) uint64 {
		var flow [6]byte
		binary.BigEndian.PutUint32(flow[:], uint32(0xc0000200+i>>8))
		binary.BigEndian.PutUint16(flow[4:], uint16(32768+i&255))
		return Key(flow[:])
	},
}

func shares(nodes []Node) []float64 {
	total := 0.0
	for _, n := range nodes {
		total += n.Weight
	}
	out := make([]float64, len(nodes))
	for i, n := range nodes {
		out[i] = n.Weight / total
	}
	return out
}

// checkFit is a chi-square test. Neighbouring cells merge until each expects 20 keys.
func checkFit(t *testing.T, counts []int, shares []float64, keys int) {
	t.Helper()
	var chi, cells, got, want float64
	for i, share := range shares {
		got += float64(counts[i])
		want += share * float64(keys)
		if want >= 20 {
			chi += (got - want) * (got - want) / want
			cells, got, want = cells+1, 0, 0
		}
	}
	df := max(cells-1, 1)
	// The Wilson-Hilferty transformation makes the statistic close to normal.
	if z := (math.Cbrt(chi/df) - 1 + 2/(9*df)) / math.Sqrt(2/(9*df)); z > sigmas {
		t.Errorf("chi-square %.1f with %.0f degrees of freedom is %.1f sigma high", chi, df, z)
	}
}

func checkCount(t *testing.T, what string, got int, share float64, keys int) {
	t.Helper()
	want := share * float64(keys)
	if math.Abs(float64(got)-want) > sigmas*math.Sqrt(want*(1-share)) {
		t.Errorf("%s: %d of %d keys, want about %.0f", what, got, keys, want)
	}
}

func TestSharesFollowWeights(t *testing.T) {
	for shape, key := range keyShapes {
		keys := keysOf(1<<18, key)
		for _, n := range []int{2, 3, 16, 100, 1000, 4096} {
			for _, weights := range [][]float64{{1}, {1, 2, 3, 4}, {1, 100}, {1, 10000}, ramp(min(n, 256), 10000)} {
				name := fmt.Sprintf("%s/%d nodes/%d weights to %g", shape, n, len(weights), slices.Max(weights))
				t.Run(name, func(t *testing.T) { checkShares(t, pool(n, weights...), keys) })
			}
		}
	}
}

func checkShares(t *testing.T, nodes []Node, keys []uint64) {
	counts, want := make([]int, len(nodes)), shares(nodes)
	for _, p := range pickAll(mustNew(t, nodes), keys) {
		counts[p]++
	}
	checkFit(t, counts, want, len(keys))

	// The fit would not notice if the lightest nodes got nothing at all.
	light, share := 0, 0.0
	for i, n := range nodes {
		if n.Weight == 1 {
			light, share = light+counts[i], share+want[i]
		}
	}
	if share < 0.99 && share*float64(len(keys)) > 20 {
		checkCount(t, "the lightest nodes", light, share, len(keys))
	}
}

func TestSharesAtTheWeightLimits(t *testing.T) {
	keys := keysOf(1<<17, counter)
	checkShares(t, pool(6, MinWeight, 3*MinWeight), keys)
	checkShares(t, pool(6, MaxWeight, MaxWeight/3), keys)
}

// A failed node's keys must spread over all the others by weight, which needs independent hashes.
func TestBackupsFollowWeights(t *testing.T) {
	const n, keys = 12, 1 << 18
	nodes := pool(n, 1, 2, 5)
	s, share := mustNew(t, nodes), shares(nodes)
	counts, want := make([]int, n*n), make([]float64, n*n)
	for key := range uint64(keys) {
		r := s.Rank(key, make([]int, 2))
		counts[r[0]*n+r[1]]++
	}
	for i := range want {
		if primary, backup := i/n, i%n; primary != backup {
			want[i] = share[primary] * share[backup] / (1 - share[primary])
		}
	}
	checkFit(t, counts, want, keys)
}

func TestChangeMovesTheMinimum(t *testing.T) {
	keys := keysOf(1<<18, keyShapes["ports"])
	for _, n := range []int{2, 10, 100, 1000} {
		for _, c := range [][2]float64{{2, 3}, {2, 2.5}, {3, 1}, {1, 10000}, {0, 4}, {4, 0}} {
			t.Run(fmt.Sprintf("%d nodes/%g to %g", n, c[0], c[1]), func(t *testing.T) {
				checkChange(t, keys, withLast(n, c[0]), withLast(n, c[1]), int32(n-1))
			})
		}
	}
}

// withLast is a pool whose last node has the weight, or is absent if that is 0.
func withLast(n int, weight float64) []Node {
	nodes := pool(n, 1, 2, 3, 4)
	nodes[n-1].Weight = weight
	if weight == 0 {
		return nodes[:n-1]
	}
	return nodes
}

func checkChange(t *testing.T, keys []uint64, before, after []Node, changed int32) {
	gain := append(shares(after), 0)[changed] - append(shares(before), 0)[changed]
	was, now := pickAll(mustNew(t, before), keys), pickAll(mustNew(t, after), keys)
	moved := 0
	for i := range keys {
		if was[i] == now[i] {
			continue
		}
		moved++
		if gain > 0 && now[i] != changed || gain < 0 && was[i] != changed {
			t.Fatalf("key %#x moved from %d to %d when %d changed", keys[i], was[i], now[i], changed)
		}
	}
	checkCount(t, "moved", moved, math.Abs(gain), len(keys))
}

func TestOrderAndIdleNodesDoNotMatter(t *testing.T) {
	keys, nodes := keysOf(1<<14, counter), pool(200, 1, 0, 2, 7)
	others := slices.DeleteFunc(slices.Clone(nodes), func(n Node) bool { return n.Weight == 0 })
	newRand().Shuffle(len(others), func(i, j int) { others[i], others[j] = others[j], others[i] })
	want := pickAll(mustNew(t, nodes), keys)
	for i, p := range pickAll(mustNew(t, others), keys) {
		if others[p] != nodes[want[i]] {
			t.Fatalf("key %d: %v, want %v", i, others[p], nodes[want[i]])
		}
	}
}
