package baseline

import (
	"cmp"
	"math"
	"slices"

	"github.com/weir-lb/weir/hrw"
)

// newThreshold is RFC 2992's hash-threshold, with each region as wide as its node's weight.
func newThreshold(nodes []hrw.Node) Picker {
	ends, size := regions(nodes, totalWeight(nodes)/(1<<52))
	return byHash(func(hash uint64) int { return regionOf(ends, min(hash>>12, size-1)) })
}

// newModulo is modulo-N over a list that repeats each node as often as its weight asks.
func newModulo(nodes []hrw.Node) Picker {
	ends, size := regions(nodes, max(commonUnit(nodes), totalWeight(nodes)/(1<<32)))
	return byHash(func(hash uint64) int { return regionOf(ends, hash%size) })
}

// regions lays the nodes end to end, with one slot for each unit of weight.
func regions(nodes []hrw.Node, unit float64) (ends []uint64, size uint64) {
	for _, n := range nodes {
		size += uint64(math.Round(n.Weight / unit))
		ends = append(ends, size)
	}
	return ends, size
}

func regionOf(ends []uint64, slot uint64) int {
	i, _ := slices.BinarySearch(ends, slot+1)
	return i
}

// commonUnit is the greatest common divisor of the weights, or else a thousandth of the least.
func commonUnit(nodes []hrw.Node) float64 {
	const finest = 1000
	least := slices.MinFunc(nodes, byWeight).Weight
	for parts := 1.0; parts < finest; parts++ {
		unit := least / parts
		if !slices.ContainsFunc(nodes, func(n hrw.Node) bool { return math.Abs(math.Remainder(n.Weight/unit, 1)) > 1e-6 }) {
			return unit
		}
	}
	return least / finest
}

func byWeight(a, b hrw.Node) int { return cmp.Compare(a.Weight, b.Weight) }
