package hrw

import (
	"math"
	"slices"
)

// shortRank is the longest ranking that is kept on the stack.
const shortRank = 16

// Rank fills ranks with the key's nodes, best first: the primary, which is Pick(key), then the
// backup, which would be picked without the primary, and so on. It leaves out nodes with no weight
// and returns the part of ranks that it filled. It allocates only to rank more than 16 nodes.
func (s *Set) Rank(key uint64, ranks []int) []int {
	ranks = ranks[:min(len(ranks), len(s.ids))]
	var (
		buf [shortRank]score
		top []score
	)
	switch {
	case len(ranks) > shortRank:
		top = s.sortAll(key)
	case len(ranks) > 0:
		top = buf[:len(ranks)]
		s.selectTop(key, top)
	}
	for i := range ranks {
		ranks[i] = int(s.index[top[i].id])
	}
	return ranks
}

// selectTop fills top with the best scores in order.
func (s *Set) selectTop(key uint64, top []score) {
	for i := range top {
		top[i] = worst
	}
	a, b := splitKey(key)
	i := uint32(0)
	for _, c := range s.classes {
		// Once a hash has lost, the lower ones of its class need no logarithm.
		lost := int32(math.MinInt32)
		for ; i < c.end; i++ {
			hash := nodeHash(a, b, s.s[i], s.t[i])
			if hash >= lost && !insert(top, newScore(hash, s.ids[i], c.invWeight)) {
				lost = hash
			}
		}
	}
}

// insert puts x in its place in top and drops the last. It does nothing if x beats none.
func insert(top []score, x score) bool {
	i := len(top) - 1
	if !x.beats(top[i]) {
		return false
	}
	for ; i > 0 && x.beats(top[i-1]); i-- {
		top[i] = top[i-1]
	}
	top[i] = x
	return true
}

func (s *Set) sortAll(key uint64) []score {
	a, b := splitKey(key)
	all := make([]score, len(s.ids))
	i := uint32(0)
	for _, c := range s.classes {
		for ; i < c.end; i++ {
			all[i] = newScore(nodeHash(a, b, s.s[i], s.t[i]), s.ids[i], c.invWeight)
		}
	}
	slices.SortFunc(all, func(x, y score) int {
		switch {
		case x.beats(y):
			return -1
		case y.beats(x):
			return 1
		}
		return 0
	})
	return all
}
