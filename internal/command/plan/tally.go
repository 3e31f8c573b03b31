package plan

import (
	"math"
	"slices"

	"github.com/weir-lb/weir/internal/command/baseline"
	"github.com/weir-lb/weir/internal/report"
)

const (
	// Sampling aims for an error below tolerance, with a confidence of standardErrors.
	tolerance, standardErrors = 0.001, 4

	minSamples = 1 << 17
	minMoved   = 1 << 14 // so that even a small change shows where its flows go
	maxSamples = 1 << 22 // enough for the worst case, a fraction of one half
)

// A tally counts where one algorithm sends the sampled flows. It knows backends by index in nodes.
type tally struct {
	*change
	// successor is an old backend's new index, or -1.
	successor []int32

	samples, moved, betweenUnchanged int
	// lost is indexed by old backend. gained and load are indexed by new backend.
	lost, gained, load []int
	// pairs, unless nil, is a matrix of moved flows, with a row for each old backend.
	pairs []uint32
	// keptBefore and keptAfter mark the backends whose weight stays.
	keptBefore, keptAfter []bool
}

func newTally(c *change) *tally {
	a, b := c.before.nodes, c.after.nodes
	t := &tally{
		change: c, successor: slices.Repeat([]int32{-1}, len(a)),
		lost: make([]int, len(a)), gained: make([]int, len(b)), load: make([]int, len(b)),
		keptBefore: make([]bool, len(a)), keptAfter: make([]bool, len(b)),
	}
	places, successors := map[string]int{}, c.successors()
	for j, n := range b {
		places[n.Name] = j
	}
	for i, n := range a {
		if j, ok := places[successors[n.Name]]; ok {
			t.successor[i], t.keptBefore[i], t.keptAfter[j] = int32(j), n == b[j], n == b[j]
		}
	}
	return t
}

// sample places flows on both sides until there are enough.
func (t *tally) sample(before, after baseline.Picker, enough func() bool) {
	flows := newTraffic(t.change)
	var from, to [batchSize]int32
	for t.samples < minSamples || t.samples < maxSamples && !enough() {
		flows.next()
		before.PickBulk(flows.before[:], from[:])
		after.PickBulk(flows.after[:], to[:])
		for k := range from {
			t.count(from[k], to[k])
		}
		t.samples += batchSize
	}
}

func (t *tally) count(from, to int32) {
	if t.load[to]++; t.successor[from] == to {
		return
	}
	t.moved++
	t.lost[from]++
	t.gained[to]++
	if t.keptBefore[from] && t.keptAfter[to] {
		t.betweenUnchanged++
	}
	if t.pairs != nil {
		t.pairs[int(from)*len(t.load)+int(to)]++
	}
}

// precise reports whether the total and each single move are within tolerance. It bounds a move by its
// source's loss and its target's gain.
func (t *tally) precise() bool {
	n := float64(t.samples)
	moved, move := float64(t.moved)/n, min(0.5, float64(min(slices.Max(t.lost), slices.Max(t.gained)))/n)
	return t.moved >= minMoved && standardErrors*math.Sqrt(max(moved*(1-moved), move*(1-move))/n) <= tolerance
}

func (t *tally) fraction(flows int) float64 { return round(float64(flows) / float64(t.samples)) }

func (t *tally) moves() (moves []report.Move) {
	for k, flows := range t.pairs {
		if flows > 0 {
			from, to := t.before.nodes[k/len(t.load)], t.after.nodes[k%len(t.load)]
			moves = append(moves, report.Move{From: from.Name, To: to.Name, Fraction: t.fraction(int(flows))})
		}
	}
	return moves
}

func (t *tally) behavior() report.Behavior {
	b := report.Behavior{BetweenUnchanged: t.fraction(t.betweenUnchanged)}
	for j, n := range t.after.nodes {
		got, due := float64(t.load[j])/float64(t.samples), t.after.shares[n.Name]
		b.ShareError, b.PeakLoad = max(b.ShareError, round(math.Abs(got-due))), max(b.PeakLoad, round(got/due))
	}
	return b
}
