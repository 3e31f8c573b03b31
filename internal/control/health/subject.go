package health

import (
	"time"

	"github.com/weir-lb/weir/backends"
)

// A subject is one backend under one check.
type subject struct {
	check  *backends.Check
	health backends.State
	// streak counts the results in a row that speak against health.
	streak int
	// explained says that the controller has a cause from this check.
	explained bool

	due time.Time
	// shift moves its second probe, and so all later ones, to its own part of the interval.
	shift time.Duration
	// retired says that a reload has removed or replaced the check.
	retired bool
}

// note counts a probe's result, and returns a verdict if the controller must hear of it.
func (s *subject) note(failure error) (v backends.Verdict, news bool) {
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
	if !passed && s.health != backends.Up && (s.health != before || !s.explained) {
		v.Cause, s.explained = cause(s.check, failure), true
	}
	return v, s.health != before || v.Cause != ""
}

// advance sets the next probe's time. One that is behind skips what it missed, and keeps its phase.
func (s *subject) advance(now time.Time) {
	interval := time.Duration(s.check.Interval)
	s.due, s.shift = s.due.Add(interval+s.shift), 0
	if late := now.Sub(s.due); late > 0 {
		s.due = s.due.Add(late.Truncate(interval))
	}
}

// A queue is a heap of subjects, the first due on top.
type queue []*subject

func (q queue) Len() int           { return len(q) }
func (q queue) Less(i, j int) bool { return q[i].due.Before(q[j].due) }
func (q queue) Swap(i, j int)      { q[i], q[j] = q[j], q[i] }
func (q *queue) Push(s any)        { *q = append(*q, s.(*subject)) }

func (q *queue) Pop() any {
	last := len(*q) - 1
	s := (*q)[last]
	(*q)[last], *q = nil, (*q)[:last]
	return s
}
