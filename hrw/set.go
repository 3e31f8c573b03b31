package hrw

import (
	"fmt"
	"math"
	"slices"
	"strings"
)

// A weight is 0 or lies within these limits, which keep every score a normal float32.
const (
	MinWeight = 1e-9
	MaxWeight = 1e12
)

// A Node is something that keys map to.
type Node struct {
	// Name is the node's identity: a renamed node gets other keys.
	Name string
	// Weight sets the node's share of keys, relative to the others. With 0 it is never picked.
	Weight float64
}

// A Set maps keys to nodes. It is immutable and safe for concurrent use; to change a weight, make
// another. The zero value is an empty set.
type Set struct {
	// One element for each node that has weight, sorted by class and then by name.
	// Beyond its length each slice has padding, which the assembly reads.
	s, t       []uint32
	ids        []int32 // a node's id is its place in name order, so comparing ids compares names
	picks      []int32 // the place in New's argument
	invWeights []float32

	classes []class
	index   []int32 // from id to the place in New's argument
	method  method
}

// padding lets a vector be loaded from any node on. It has infinite cost.
const padding = 7

func padded[T uint32 | int32 | float32](n int, fill T) []T {
	all := make([]T, n+padding)
	for i := range padding {
		all[n+i] = fill
	}
	return all[:n]
}

// A class is a run of nodes of equal weight. The assembly relies on its layout.
type class struct {
	invWeight float32
	end       uint32
}

// New returns the set of the given nodes, which may be none. It keeps no reference to them.
// Names must differ, and each weight must be 0 or from [MinWeight] to [MaxWeight].
func New(nodes []Node) (*Set, error) {
	index := sortByName(nodes)
	order := make([]uint64, 0, len(nodes)) // the bits of 1/weight, then the id
	for id, i := range index {
		n := nodes[i]
		switch {
		case id > 0 && n.Name == nodes[index[id-1]].Name:
			return nil, fmt.Errorf("hrw: two nodes are named %q: give each its own name", n.Name)
		case n.Weight >= MinWeight && n.Weight <= MaxWeight:
			order = append(order, uint64(math.Float32bits(float32(1/n.Weight)))<<32|uint64(id))
		case n.Weight != 0:
			return nil, fmt.Errorf("hrw: node %q has weight %g: use 0, or %g to %g",
				n.Name, n.Weight, MinWeight, MaxWeight)
		}
	}
	slices.Sort(order)

	n := len(order)
	s := &Set{
		s: padded[uint32](n, 0), t: padded[uint32](n, 0), ids: padded[int32](n, 0), picks: padded[int32](n, 0),
		invWeights: padded(n, float32(math.Inf(1))), classes: classesOf(order), index: index,
	}
	for i, o := range order {
		s.ids[i], s.picks[i], s.invWeights[i] = int32(o), index[int32(o)], math.Float32frombits(uint32(o>>32))
		s.s[i], s.t[i] = splitName(nodes[s.picks[i]].Name)
	}
	s.method = s.chooseMethod()
	return s, nil
}

func classesOf(order []uint64) []class {
	endsClass := func(i int) bool { return i+1 == len(order) || order[i]>>32 != order[i+1]>>32 }
	n := 0
	for i := range order {
		if endsClass(i) {
			n++
		}
	}
	classes := make([]class, 0, n)
	for i, o := range order {
		if endsClass(i) {
			classes = append(classes, class{math.Float32frombits(uint32(o >> 32)), uint32(i + 1)})
		}
	}
	return classes
}

func sortByName(nodes []Node) []int32 {
	index := make([]int32, len(nodes))
	for i := range index {
		index[i] = int32(i)
	}
	slices.SortFunc(index, func(i, j int32) int { return strings.Compare(nodes[i].Name, nodes[j].Name) })
	return index
}
