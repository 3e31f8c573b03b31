package backends

import (
	"time"

	"github.com/weir-lb/weir/internal/packet/placement"
)

// A ramp is a backend's slow start.
type ramp struct {
	// cold says that it is new or has been out of service, so it starts slowly when it next takes flows.
	cold bool
	// began is zero unless its weight is rising.
	began time.Time
}

// warmSettled spares the new members that are new only to this node their slow start.
func (c *Controller) warmSettled(pools []*pool) {
	if c.options.Settled == nil {
		return
	}
	for i, p := range pools {
		for j := range p.members {
			if m := &p.members[j]; m.needsID && m.ramp.cold && c.options.Settled(i, placement.Server(&p.config.Backends[j])) {
				m.ramp.cold = false
			}
		}
	}
}

// advanceRamp returns the percentage of its weight that a member has reached, or 0 outside a slow start.
// next is when that will change, or zero.
func (p *pool) advanceRamp(i int, now time.Time) (percent int, next time.Time) {
	m := &p.members[i]
	switch failing := m.cause != "" || m.health == Down; {
	case p.slowStart == 0:
		m.ramp = ramp{}
	case failing || m.agent.IsDown() || m.agent.Admin == "maint":
		m.ramp = ramp{cold: true}
	case m.ramp.cold && m.healthy() && p.fullWeight(i, heedAll) > 0:
		m.ramp = ramp{began: now}
	}
	elapsed, step := now.Sub(m.ramp.began), p.slowStart/100
	if m.ramp.began.IsZero() || elapsed >= 100*step {
		m.ramp.began = time.Time{}
		return 0, time.Time{}
	}
	percent = max(1, int(elapsed/step))
	return percent, m.ramp.began.Add(time.Duration(percent+1) * step)
}
