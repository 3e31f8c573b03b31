package backends

import (
	"net/netip"

	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/weight"
)

// A Standing is a backend's override and health, in a form that can be saved across a restart.
type Standing struct {
	Service, Backend string
	// Override replaces the config's weight, unless it is nil.
	Override *float64
	// Health is Up or Down, or empty if no check has decided.
	Health State
	// Server is the address and port that Health is about. If it is zero, Health holds for any.
	Server netip.AddrPort
}

func serverOf(b *config.Backend) netip.AddrPort { return netip.AddrPortFrom(b.Address, b.Port) }

// Standings lists the backends that have an override or a check's verdict.
func (s *Snapshot) Standings() (standings []Standing) {
	for i, service := range s.Services {
		c := &s.Config.Services[i]
		for j, b := range service.Backends {
			standing := Standing{Service: c.Name, Backend: c.Backends[j].Name}
			if b.Overridden {
				standing.Override = new(b.Weight)
			}
			if b.Health != Unknown {
				standing.Health = b.Health
			}
			if standing.Health != "" {
				standing.Server = serverOf(&c.Backends[j])
			}
			if standing.Override != nil || standing.Health != "" {
				standings = append(standings, standing)
			}
		}
	}
	return standings
}

// restore applies the standings of an earlier run to the first pools.
func restore(pools []*pool, standings []Standing) {
	if len(standings) == 0 {
		return
	}
	positions := positionsByName(pools)
	for _, s := range standings {
		at, ok := positions[names{s.Service, s.Backend}]
		if !ok {
			continue
		}
		m := &pools[at.service].members[at.backend]
		if s.Override != nil && weight.Valid(*s.Override) {
			m.overridden, m.override = true, *s.Override
		}
		switch {
		case m.check == nil:
		case s.Server.IsValid() && s.Server != serverOf(&pools[at.service].config.Backends[at.backend]):
			// Another server has the name now, and must pass a check of its own.
		case s.Health == Up:
			m.health = Up
		case s.Health == Down:
			m.health, m.cause = Down, "was down before the restart"
		}
	}
}
