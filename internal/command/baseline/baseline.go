// Package baseline has the algorithms that `weir plan --compare` measures weighted HRW against. None of
// them forwards traffic.
package baseline

import "github.com/weir-lb/weir/hrw"

// A Picker maps keys to indexes of nodes, as an hrw.Set does.
type Picker interface {
	PickBulk(keys []uint64, picks []int32)
}

// An Algorithm is one way to share keys between nodes.
type Algorithm struct {
	// Name is its key in JSON.
	Name string
	// Build needs at least one node on each side, and no weight of 0. It makes both pickers at once,
	// because a deployment keeps its table size through a change.
	Build func(before, after []hrw.Node) (Picker, Picker)
}

// All lists the baseline algorithms.
var All = []Algorithm{
	{"modulo", each(newModulo)},
	{"hash_threshold", each(newThreshold)},
	{"carp", each(newCARP)},
	{"ring", newRings},
	{"maglev", newMaglevs},
}

func each(build func([]hrw.Node) Picker) func(before, after []hrw.Node) (Picker, Picker) {
	return func(before, after []hrw.Node) (Picker, Picker) { return build(before), build(after) }
}

// A byHash picks by a key's well-mixed hash.
type byHash func(hash uint64) int

func (pick byHash) PickBulk(keys []uint64, picks []int32) {
	for i, key := range keys {
		picks[i] = int32(pick(mix(key)))
	}
}

// mix is the finalizer of SplitMix64.
func mix(x uint64) uint64 {
	x = (x ^ x>>30) * 0xbf58476d1ce4e5b9
	x = (x ^ x>>27) * 0x94d049bb133111eb
	return x ^ x>>31
}

func nameHash(n hrw.Node) uint64 { return hrw.Key([]byte(n.Name)) }

func totalWeight(nodes []hrw.Node) (total float64) {
	for _, n := range nodes {
		total += n.Weight
	}
	return total
}
