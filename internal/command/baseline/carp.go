package baseline

import (
	"math"
	"slices"

	"github.com/weir-lb/weir/hrw"
)

// A carpClass is the nodes of one weight, among which the highest hash wins unscaled.
type carpClass struct {
	multiplier float64
	seeds      []uint64
	nodes      []int
}

// newCARP is HRW in which each hash is scaled by its node's multiplier.
func newCARP(nodes []hrw.Node) Picker {
	classes := carpClasses(nodes)
	return byHash(func(hash uint64) int {
		best, pick := -1.0, 0
		for i := range classes {
			c := &classes[i]
			top := highest(hash, c.seeds)
			if score := float64(top>>32) * c.multiplier; score > best {
				best, pick = score, c.nodes[uint32(top)]
			}
		}
		return pick
	})
}

// highest returns the highest combined hash in the upper 32 bits, and its seed's index in the lower.
func highest(hash uint64, seeds []uint64) (top uint64) {
	for i, seed := range seeds {
		x := hash ^ seed
		top = max(top, uint64(uint32(x)*(uint32(x>>32)|1))<<32|uint64(i))
	}
	return top
}

// carpClasses uses the recurrence of draft-vinod-carp-v1, lightest node first. Multipliers in plain
// proportion to the weights would give the wrong shares. These give the right ones, but each
// depends on every weight.
func carpClasses(nodes []hrw.Node) (classes []carpClass) {
	order := make([]int, len(nodes))
	for i := range order {
		order[i] = i
	}
	slices.SortStableFunc(order, func(i, j int) int { return byWeight(nodes[i], nodes[j]) })
	total := totalWeight(nodes)
	multiplier, product, lastShare := 0.0, 1.0, 0.0
	for k, i := range order {
		if share := nodes[i].Weight / total; share != lastShare {
			left := float64(len(nodes) - k)
			multiplier = math.Pow(left*(share-lastShare)/product+math.Pow(multiplier, left), 1/left)
			classes, lastShare = append(classes, carpClass{multiplier: multiplier}), share
		}
		product *= multiplier
		c := &classes[len(classes)-1]
		c.seeds, c.nodes = append(c.seeds, nameHash(nodes[i])), append(c.nodes, i)
	}
	return classes
}
