package baseline

import (
	"math"
	"slices"

	"github.com/weir-lb/weir/hrw"
)

const (
	pointsPerNode = 160 // of average weight
	maxPoints     = 1 << 20
	ownerMask     = 1<<16 - 1 // a point's low bits are its node
)

// newRings uses the same weight per point in both rings, so that an unchanged node keeps its points.
func newRings(before, after []hrw.Node) (Picker, Picker) {
	a, b := totalWeight(before), totalWeight(after)
	mean := min(a/float64(len(before)), b/float64(len(after)))
	unit := max(mean/pointsPerNode, max(a, b)/maxPoints)
	return newRing(before, unit), newRing(after, unit)
}

// newRing is consistent hashing: a key belongs to the next point on a circle.
func newRing(nodes []hrw.Node, unit float64) Picker {
	var points []uint64
	for i, n := range nodes {
		seed := nameHash(n)
		for j := range max(1, uint64(math.Round(n.Weight/unit))) {
			points = append(points, mix(seed+j)&^ownerMask|uint64(i))
		}
	}
	slices.Sort(points)
	return byHash(func(hash uint64) int {
		i, _ := slices.BinarySearch(points, hash)
		return int(points[i%len(points)] & ownerMask)
	})
}
