package dataplane

import (
	"time"

	"github.com/weir-lb/weir/backends"
	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/report"
)

// describeWeight says how a backend's effective weight came about.
func describeWeight(out *report.Backend, b *backends.Backend, c *config.Service) {
	out.EffectiveWeight = b.EffectiveWeight
	if a := &b.Agent; a.Check != nil {
		out.Agent = &report.Agent{Percent: float64(a.Percentage()), State: a.Word(), Description: a.Description, Problem: a.Problem, Held: a.Held}
		if a.Replaces(b.Weight, b.Overridden) {
			out.Agent.Weight, out.Agent.Percent = a.Weight, 100*float64(a.Weight)/b.Weight
		}
	}
	if b.RampPercent > 0 {
		out.SlowStart = &report.SlowStart{Percent: float64(b.RampPercent), Until: b.RampBegan.Add(time.Duration(c.SlowStart)).UTC()}
	}
}

func (d *engine) AtRisk(backend uint32) bool {
	return d.store.AtRisk(backend, &d.view.Load().rules, d.now())
}
