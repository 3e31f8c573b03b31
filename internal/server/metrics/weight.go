package metrics

import "github.com/weir-lb/weir/internal/report"

// weightFactors adds nothing for a backend whose weight neither an agent nor a slow start changes.
func (r row) weightFactors(b *report.Backend) {
	if b.FollowsLoad() {
		r.add("weir_backend_effective_weight", b.EffectiveWeight, "The weight after agent and slow start; 0 if it takes no new flows.")
	}
	if a := b.Agent; a != nil {
		r.add("weir_backend_agent_ratio", a.Percent/100, "The part of its weight that the backend's agent leaves it.")
		r.flag("weir_backend_agent_ready", a.State == "ready", "0 if the agent has drained the backend or marked it down.")
		r.flag("weir_backend_agent_failing", a.Problem != "", "1 if the agent's last answer was missing or garbled.")
	}
	if b.SlowStart != nil {
		r.add("weir_backend_slow_start_ratio", b.SlowStart.Percent/100, "The part of its weight that a slow start has reached.")
	}
}
