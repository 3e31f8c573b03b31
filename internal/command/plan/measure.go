package plan

import (
	"cmp"
	"errors"
	"math"
	"slices"
	"sync"

	"github.com/weir-lb/weir/hrw"
	"github.com/weir-lb/weir/internal/command/baseline"
	"github.com/weir-lb/weir/internal/report"
)

const (
	weightedHRW = "weighted_hrw"
	maxMoves    = 256
)

// measure finds how many flows move, and where to.
func (c *change) measure(compare bool) (report.Movement, error) {
	if m, ok := c.withoutSampling(compare); ok {
		if compare {
			m.Compare = map[string]float64{weightedHRW: m.Moved}
			for _, a := range baseline.All {
				m.Compare[a.Name] = m.Moved
			}
		}
		return m, nil
	}
	before, errBefore := hrw.New(c.before.nodes)
	after, errAfter := hrw.New(c.after.nodes)
	if err := errors.Join(errBefore, errAfter); err != nil {
		return report.Movement{}, err
	}
	t := newTally(c)
	t.pairs = make([]uint32, len(c.before.nodes)*len(c.after.nodes))
	// Balance is a ratio of small shares, so a comparison takes all the samples.
	t.sample(before, after, func() bool { return !compare && t.precise() })
	m := report.Movement{Moved: t.fraction(t.moved), Samples: t.samples}
	m.Moves, m.MovesOmitted = largest(t.moves())
	if compare {
		m.Compare, m.CompareDetail = map[string]float64{}, map[string]report.Behavior{}
		for name, t := range c.compareBaselines(t) {
			m.Compare[name], m.CompareDetail[name] = t.fraction(t.moved), t.behavior()
		}
	}
	return m, nil
}

// withoutSampling handles the trivial cases: nothing changes, or one side has no backend for its flows.
func (c *change) withoutSampling(orderMatters bool) (m report.Movement, ok bool) {
	a, b := c.before.nodes, c.after.nodes
	if len(a) > 0 && len(b) > 0 {
		if !orderMatters {
			a, b = byName(a), byName(b)
		}
		return m, slices.Equal(a, b) && c.keepsNames() && len(c.rehashedBy()) == 0
	}
	var moves []report.Move
	for _, n := range a {
		moves = append(moves, report.Move{From: n.Name, Fraction: round(c.before.shares[n.Name])})
	}
	for _, n := range b {
		moves = append(moves, report.Move{To: n.Name, Fraction: round(c.after.shares[n.Name])})
	}
	if m.Moves, m.MovesOmitted = largest(moves); len(moves) > 0 {
		m.Moved = 1
	}
	return m, true
}

func byName(nodes []hrw.Node) []hrw.Node {
	return slices.SortedFunc(slices.Values(nodes), func(a, b hrw.Node) int { return cmp.Compare(a.Name, b.Name) })
}

// compareBaselines runs the same flows through each baseline algorithm. The result includes own, the tally
// of weighted HRW.
func (c *change) compareBaselines(own *tally) map[string]*tally {
	tallies := map[string]*tally{weightedHRW: own}
	var running sync.WaitGroup
	for _, a := range baseline.All {
		t := newTally(c)
		tallies[a.Name] = t
		running.Go(func() {
			before, after := a.Build(c.before.nodes, c.after.nodes)
			t.sample(before, after, func() bool { return false })
		})
	}
	running.Wait()
	return tallies
}

func largest(moves []report.Move) (kept []report.Move, omitted int) {
	slices.SortFunc(moves, func(a, b report.Move) int {
		if a.Fraction != b.Fraction {
			return cmp.Compare(b.Fraction, a.Fraction)
		}
		return cmp.Or(cmp.Compare(a.From, b.From), cmp.Compare(a.To, b.To))
	})
	n := min(len(moves), maxMoves)
	return slices.Clone(moves[:n]), len(moves) - n
}

// round drops the digits that are only noise, but keeps a single sample visible.
func round(x float64) float64 { return math.Round(x*1e7) / 1e7 }
