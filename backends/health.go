package backends

import (
	"cmp"
	"net/netip"

	"go.uber.org/zap"

	"github.com/weir-lb/weir/config"
)

// A Check is the test that one backend must pass. The pointer stays the same across snapshots
// until the test changes, so Report can use it to recognise stale results.
type Check struct {
	config.Health
	// Target has the port to check, with the defaults applied.
	Target netip.AddrPort
}

// A Verdict is a change in what a check says.
type Verdict struct {
	Check *Check
	// Health is Up or Down, or Unknown after a failure that does not decide yet.
	Health State
	// Cause says why it is not Up.
	Cause string
}

// checkOf is nil for a service without checks.
func checkOf(s *config.Service, b *config.Backend) *Check {
	if s.Health.Type == "" {
		return nil
	}
	return &Check{s.Health, netip.AddrPortFrom(b.Address, cmp.Or(s.Health.Port, b.Port, s.Port.First))}
}

// setCheck carries a member's health over to the check of a new config.
func (m *member) setCheck(check *Check, sameServer bool) {
	switch {
	case check == nil:
		m.health, m.cause = "", ""
	case !sameServer:
		m.health, m.cause = Unknown, ""
	case m.check == nil:
		m.health = Up // it is taking flows, and adding a check must not cause an outage
	case *m.check == *check:
		return
	}
	m.check = check
}

func positionsByCheck(pools []*pool) map[*Check]position {
	positions := map[*Check]position{}
	for i, p := range pools {
		for j := range p.members {
			for _, check := range [...]*Check{p.members[j].check, p.members[j].agent.Check} {
				if check != nil {
					positions[check] = position{i, j}
				}
			}
		}
	}
	return positions
}

// A transition is a verdict that changed a backend's health.
type transition struct {
	Verdict
	at  position
	was State
}

// Report applies verdicts in one snapshot, and logs each transition. It ignores those of checks
// that a reload has replaced.
func (c *Controller) Report(verdicts []Verdict) error {
	var transitions []transition
	var before, after *Snapshot
	err := c.call(func() error {
		e := edit{}
		for _, v := range verdicts {
			at, ok := c.checked[v.Check]
			if !ok {
				continue
			}
			m := e.member(c.pools, at)
			if m.health != v.Health {
				transitions = append(transitions, transition{v, at, m.health})
			}
			m.health, m.cause = v.Health, v.Cause
		}
		before = c.Snapshot()
		err := c.commit(e)
		after = c.Snapshot()
		return err
	})
	if err == nil { // logged on the caller's goroutine, so that a slow log holds up no command
		c.logTransitions(after.Config, transitions)
		c.logOutages(before, after)
	}
	return err
}

func (c *Controller) logTransitions(cfg *config.Config, transitions []transition) {
	for _, t := range transitions {
		s, level, cause := &cfg.Services[t.at.service], zap.WarnLevel, t.Cause
		if t.Health == Up {
			level, cause = zap.InfoLevel, "passed its "+string(t.Check.Type)+" check"
		}
		c.options.Log.Log(level, "backend is "+string(t.Health), zap.String("service", s.Name),
			zap.String("backend", s.Backends[t.at.backend].Name), zap.String("was", string(t.was)), zap.String("cause", cause))
	}
}

func (c *Controller) logOutages(before, after *Snapshot) {
	for i, s := range after.Services {
		switch was, service := before.Services[i], &after.Config.Services[i]; {
		case was == s || s.allDown() == was.allDown():
		case s.allDown():
			c.options.Log.Error("every backend that could take new flows is down",
				zap.String("service", service.Name), zap.String("when_all_down", string(service.WhenAllDown)))
		default:
			c.options.Log.Info("the service has a healthy backend again", zap.String("service", service.Name))
		}
	}
}

// allDown reports whether some backends have weight, and all of those are down or drained by their agents.
func (s *Service) allDown() (down bool) {
	for i := range s.Backends {
		if b := &s.Backends[i]; b.Weight > 0 {
			if down = b.State == Down || b.State == Draining; !down {
				break
			}
		}
	}
	return down
}
