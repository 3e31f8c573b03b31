package hrw

import (
	"math"
	"slices"
	"strings"
	"testing"
)

func TestNewRefuses(t *testing.T) {
	for want, nodes := range map[string][]Node{
		`named "a"`:       {{"a", 1}, {"b", 1}, {"a", 2}},
		`named "idle"`:    {{"idle", 0}, {"idle", 0}},
		`named ""`:        make([]Node, 100),
		`weight -1`:       {{"a", -1}},
		`weight NaN`:      {{"a", math.NaN()}},
		`weight +Inf`:     {{"a", math.Inf(1)}},
		`weight 5e-10`:    {{"a", MinWeight / 2}},
		`"a\n" has weigh`: {{"a\n", MaxWeight * 2}},
	} {
		if _, err := New(nodes); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want an error with %s", err, want)
		}
	}
}

func TestNoWeight(t *testing.T) {
	for _, s := range []*Set{{}, mustNew(t, nil), mustNew(t, pool(3, 0))} {
		pick, picks, ranks := s.Pick(1), pickAll(s, []uint64{1, 2}), s.Rank(1, make([]int, 2))
		if pick != -1 || !slices.Equal(picks, []int32{-1, -1}) || len(ranks) != 0 {
			t.Errorf("Pick %d, PickBulk %v, Rank %v", pick, picks, ranks)
		}
	}
}

func TestSortByName(t *testing.T) {
	r := newRand()
	for range 200 {
		nodes, prefix := make([]Node, r.IntN(300)), strings.Repeat("p", r.IntN(20))
		for i := range nodes {
			name := []byte(prefix)
			for range r.IntN(20) {
				name = append(name, "\x00\x00\x00a\xff"[r.IntN(5)])
			}
			nodes[i].Name = string(name)
		}
		index := sortByName(nodes)
		if !slices.IsSortedFunc(index, func(i, j int32) int { return strings.Compare(nodes[i].Name, nodes[j].Name) }) {
			t.Fatalf("not in order: %v of %#v", index, nodes)
		}
		slices.Sort(index)
		if len(slices.Compact(index)) != len(nodes) {
			t.Fatalf("nodes were lost from %#v", nodes)
		}
	}
}
