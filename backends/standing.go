package backends

import (
	"net/netip"
	"time"

	"github.com/weir-lb/weir/internal/agent"
	"github.com/weir-lb/weir/internal/packet/placement"
	"github.com/weir-lb/weir/internal/weight"
)

// A Standing is a backend's override and health, in a form that can be saved across a restart.
type Standing struct {
	Service, Backend string
	// Override replaces the config's weight, unless it is nil.
	Override *float64
	// Health is Up or Down, or empty if no check has decided.
	Health State
	// Server is the backend's address and port. It finds the backend before the name does, and
	// Health holds only for it. If it is zero, Health holds for any.
	Server netip.AddrPort
	// Deadline is that of TimedOverride.
	Deadline time.Time
	// Agent is all that its agent has said, as one reply, and RampBegan the start of its slow start.
	// They too hold only for Server.
	Agent     string
	RampBegan time.Time
}

// Standings lists the backends that have an override, a check's verdict, an agent's word or a slow start.
func (s *Snapshot) Standings() (standings []Standing) {
	for i, service := range s.Services {
		c := &s.Config.Services[i]
		for j, b := range service.Backends {
			standing := Standing{Service: c.Name, Backend: c.Backends[j].Name, Server: placement.Server(&c.Backends[j])}
			if b.Overridden {
				standing.Override, standing.Deadline = new(b.Weight), b.Deadline
			}
			if b.Health != Unknown {
				standing.Health = b.Health
			}
			standing.Agent, standing.RampBegan = b.Agent.String(), b.RampBegan.UTC()
			if standing.Override != nil || standing.Health != "" || standing.Agent != "" || b.RampPercent > 0 {
				standings = append(standings, standing)
			}
		}
	}
	return standings
}

// restore applies the standings of an earlier run to the first pools.
func restore(pools []*pool, standings []Standing) {
	byService := map[string][]Standing{}
	for _, s := range standings {
		byService[s.Service] = append(byService[s.Service], s)
	}
	for _, p := range pools {
		saved := byService[p.config.Name]
		ids := make([]placement.Identity, len(saved))
		for i, s := range saved {
			ids[i] = placement.Identity{Name: s.Backend, Server: s.Server}
		}
		for j, i := range placement.MatchBackends(ids, p.config.Backends) {
			if i >= 0 {
				p.members[j].restore(&saved[i], placement.Server(&p.config.Backends[j]))
			}
		}
	}
}

func (m *member) restore(s *Standing, server netip.AddrPort) {
	if s.Override != nil && weight.Valid(*s.Override) {
		m.overridden, m.override = true, *s.Override
		if m.override == 0 {
			m.deadline = s.Deadline
		}
	}
	if s.Server.IsValid() && s.Server != server {
		return // another server has the name now, and must pass a check of its own
	}
	if m.agent.Check != nil {
		m.wanted, _ = agent.Parse(s.Agent)
		m.agent.State = m.wanted
	}
	if s.RampBegan.Before(time.Now()) {
		m.ramp.began = s.RampBegan
	}
	switch {
	case m.check == nil:
	case s.Health == Up:
		m.health = Up
	case s.Health == Down:
		m.health, m.cause = Down, "was down before the restart"
	}
}
