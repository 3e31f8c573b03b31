package replay

import (
	"time"

	"github.com/weir-lb/weir/config"
)

// disorder is how far a timestamp may go back only because packets were written out of order.
const disorder = time.Second

// A clock turns a capture's timestamps into the time since its start. When they jump back, because a
// clock was set or files were joined, time goes on from there. It keeps the line of the latest
// timestamps too, so that a return to it, as after one stray packet, is no jump forward.
type clock struct {
	// maxGap is the most time that passes from one packet to the next.
	maxGap time.Duration
	// lines has the latest timestamps, and those since the last jump back.
	lines   [2]timeline
	current int
	latest  time.Duration
}

// A timeline says that its last timestamp came at elapsed.
type timeline struct {
	last    time.Time
	elapsed time.Duration
}

func (l *timeline) takes(at time.Time) bool { return !l.last.IsZero() && l.last.Sub(at) <= disorder }

// elapsed must see every timestamp in order. Its result goes back if they do so by a little.
func (c *clock) elapsed(at time.Time) time.Duration {
	line := 0
	if first := &c.lines[0]; !first.last.IsZero() && !first.takes(at) {
		line = 1
	}
	l := &c.lines[line]
	if !l.takes(at) || line > c.current {
		*l = timeline{at, c.latest}
	}
	elapsed := l.elapsed + min(at.Sub(l.last), c.maxGap)
	if line != c.current {
		elapsed = max(elapsed, c.latest)
	}
	if line != c.current || at.After(l.last) {
		*l = timeline{at, elapsed}
	}
	c.current, c.latest = line, max(c.latest, elapsed)
	return elapsed
}

// maxGap is a silence that nothing outlasts under any of the configs, so a longer one ends the same way.
func maxGap(stages []stage) time.Duration {
	// An entry may stay for twice its timeout, and a client's timeout starts when its flows are gone.
	const margin = 4
	flows, clients := config.Duration(5*time.Minute), config.Duration(0) // above the fixed timeouts
	for _, s := range stages {
		flows = max(flows, s.config.Flows.TCPTimeout, s.config.Flows.UDPTimeout)
		for i := range s.config.Services {
			service := &s.config.Services[i]
			if clients = max(clients, service.Persistence); service.FullNAT != nil {
				flows = max(flows, service.FullNAT.TimeWait)
			}
		}
	}
	return margin * time.Duration(flows+clients)
}
