package baseline

import (
	"math"
	"slices"
	"strconv"
	"testing"

	"github.com/weir-lb/weir/hrw"
)

func TestSharesFollowWeights(t *testing.T) {
	keys := make([]uint64, 200_000)
	for i := range keys {
		keys[i] = uint64(i)
	}
	picks := make([]int32, len(keys))
	for _, weights := range [][]float64{
		{7}, {0.1, 0.25, 0.3}, {1, math.Pi, math.E}, {hrw.MinWeight, hrw.MaxWeight, 1, hrw.MaxWeight},
		append(slices.Repeat([]float64{1, 2}, 350), 1000),
	} {
		var nodes []hrw.Node
		for i, w := range weights {
			nodes = append(nodes, hrw.Node{Name: strconv.Itoa(i), Weight: w})
		}
		total := totalWeight(nodes)
		for _, a := range All {
			tolerance := 0.005
			if a.Name == "ring" {
				tolerance = 0.06 // its arcs are random
			}
			picker, _ := a.Build(nodes, nodes)
			picker.PickBulk(keys, picks)
			shares := make([]float64, len(nodes))
			for _, i := range picks {
				shares[i] += 1 / float64(len(keys))
			}
			for i, share := range shares {
				if due := weights[i] / total; math.Abs(share-due) > tolerance {
					t.Errorf("%s gives node %d of %d a share of %.3f, want %.3f", a.Name, i, len(nodes), share, due)
				}
			}
		}
	}
}
