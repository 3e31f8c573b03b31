package hrw

import (
	"fmt"
	"testing"

	"github.com/weir-lb/weir/internal/packet/simd/simdtest"
)

func eachPool(b *testing.B, f func(*testing.B, []Node)) {
	for _, c := range [][2]int{{4, 1}, {16, 4}, {100, 4}, {100, 100}, {1000, 4}, {1000, 1000}} {
		nodes := pool(c[0], ramp(c[1], float64(c[1]))...)
		newRand().Shuffle(len(nodes), func(i, j int) { nodes[i], nodes[j] = nodes[j], nodes[i] })
		b.Run(fmt.Sprintf("nodes=%d,weights=%d", c[0], c[1]), func(b *testing.B) { f(b, nodes) })
	}
}

func BenchmarkPickBulk(b *testing.B) {
	all := keysOf(1<<14, counter)
	eachPool(b, func(b *testing.B, nodes []Node) {
		s := mustNew(b, nodes)
		for _, n := range []int{1, 4, 16, 64} {
			b.Run(fmt.Sprintf("keys=%d", n), func(b *testing.B) {
				simdtest.EachBench(b, func(b *testing.B) {
					picks := make([]int32, n)
					for at := 0; b.Loop(); at = (at + n) & (len(all) - 1) {
						s.PickBulk(all[at:at+n], picks)
					}
					b.ReportMetric(float64(b.Elapsed())/float64(b.N*n), "ns/key")
				})
			})
		}
	})
}

func BenchmarkRank(b *testing.B) {
	eachPool(b, func(b *testing.B, nodes []Node) {
		s, ranks := mustNew(b, nodes), make([]int, 2)
		for key := uint64(0); b.Loop(); key++ {
			s.Rank(key, ranks)
		}
	})
}

func BenchmarkNew(b *testing.B) {
	eachPool(b, func(b *testing.B, nodes []Node) {
		b.ReportAllocs()
		for b.Loop() {
			mustNew(b, nodes)
		}
	})
}
