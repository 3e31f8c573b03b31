package health

import (
	"time"

	"github.com/weir-lb/weir/backends"
	"github.com/weir-lb/weir/config"
)

// A target is one backend and the state of its health check.
type target struct {
	check  *backends.Check
	health backends.State
	// streak counts consecutive results that contradict health, towards rise or fall.
	streak int
	// reported is what the controller was last told of why this check fails.
	reported string

	due time.Time
	// phaseShift delays or advances the second probe, to spread targets over the interval.
	phaseShift time.Duration
	// removed says that a reload has removed or replaced the check.
	removed bool
}

// record counts a probe's result, and reports whether the controller needs the verdict.
func (s *target) record(failure error) (v backends.Verdict, changed bool) {
	before, passed := s.health, failure == nil
	needed, next := s.check.Fall, backends.Down
	if passed {
		needed, next = s.check.Rise, backends.Up
	}
	if s.streak++; before == next {
		s.streak = 0
	} else if s.streak >= needed || passed && before == backends.Unknown {
		s.health, s.streak = next, 0
	}
	v = backends.Verdict{Check: s.check, Health: s.health}
	if !passed && s.health != backends.Up {
		// A path is mended one step at a time, so its cause must name the step that fails now.
		if now := cause(s.check, failure); s.health != before || s.reported == "" || s.check.Via == config.ViaVIP && now != s.reported {
			v.Cause, s.reported = now, now
		}
	}
	return v, s.health != before || v.Cause != ""
}

// advance sets the next probe's time. A late target skips the probes it missed and keeps its phase.
func (s *target) advance(now time.Time) {
	interval := time.Duration(s.check.Interval)
	s.due, s.phaseShift = s.due.Add(interval+s.phaseShift), 0
	if late := now.Sub(s.due); late > 0 {
		s.due = s.due.Add(late.Truncate(interval))
	}
}

// A queue is a min-heap of targets, ordered by due time.
type queue []*target

func (q queue) Len() int           { return len(q) }
func (q queue) Less(i, j int) bool { return q[i].due.Before(q[j].due) }
func (q queue) Swap(i, j int)      { q[i], q[j] = q[j], q[i] }
func (q *queue) Push(s any)        { *q = append(*q, s.(*target)) }

func (q *queue) Pop() any {
	last := len(*q) - 1
	s := (*q)[last]
	(*q)[last], *q = nil, (*q)[:last]
	return s
}
