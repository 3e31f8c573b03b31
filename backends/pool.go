package backends

import (
	"cmp"
	"fmt"
	"time"

	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/hrw"
	"github.com/weir-lb/weir/internal/agent"
	"github.com/weir-lb/weir/internal/packet/placement"
)

// A pool is the controller's record of one service.
type pool struct {
	config  *config.Service
	members []member // in config order
	// due is the next deadline of a drain, or zero.
	due time.Time
	// slowStart is 0 unless the config has one and checks run.
	slowStart time.Duration
	// nextStep is when an agent or a slow start next wants a change, or zero.
	nextStep time.Time
}

// A member is the state of a backend that survives reloads.
type member struct {
	id      uint32
	needsID bool // has no id yet

	overridden bool
	override   float64
	deadline   time.Time

	check  *Check
	health State // empty without a check
	cause  string

	// agent is in force, and wanted is what the next step makes of it.
	agent  Agent
	wanted agent.State
	ramp   ramp
}

// nextPools makes the pools of a new config. A backend keeps its state if its service is
// still there and it has the same server, or else the same name.
func nextPools(old []*pool, services []config.Service, checked bool) []*pool {
	pools := make([]*pool, len(services))
	configs := make([]*config.Service, len(old))
	for i, p := range old {
		configs[i] = p.config
	}
	for i, predecessor := range placement.Predecessors(configs, services) {
		var before pool
		var known []config.Backend
		if predecessor.Index >= 0 {
			before = *old[predecessor.Index]
			known = before.config.Backends
		}
		p := &pool{config: &services[i], members: make([]member, len(services[i].Backends))}
		if checked {
			p.slowStart = time.Duration(p.config.SlowStart)
		}
		for j, k := range placement.BackendPredecessors(known, p.config.Backends) {
			b, m, sameServer := &p.config.Backends[j], member{needsID: true}, false
			if k >= 0 {
				m, sameServer = before.members[k], placement.Server(&known[k]) == placement.Server(b)
				m.needsID = predecessor.Moved // it has no flows, but keeps its override and health
			}
			if checked {
				m.setCheck(checkOf(p.config, b), sameServer)
				m.setAgent(p.config, b, sameServer)
				if !sameServer {
					m.ramp = ramp{cold: predecessor.Index >= 0} // a new service's backends all start together
				}
			}
			p.members[j] = m
		}
		pools[i] = p
	}
	return pools
}

func (p *pool) weight(i int) float64 {
	if m := &p.members[i]; m.overridden {
		return m.override
	}
	return p.config.Backends[i].Weight
}

func (m *member) healthy() bool { return m.health == "" || m.health == Up }

// A leniency is how much use_all overlooks, so that some backend takes new flows.
type leniency int

const (
	heedAll      leniency = iota
	ignoreAgents          // their down and 0%, but not their drain or maint
	ignoreHealth          // as well
)

// leniency is the least that leaves a backend for new flows. A healthy backend that is draining does not
// count, because it takes none.
func (p *pool) leniency() leniency {
	if p.config.WhenAllDown != config.AllDownUseAll {
		return heedAll
	}
	for l := heedAll; l <= ignoreHealth; l++ {
		for i := range p.members {
			if p.fullWeight(i, l) > 0 && (l == ignoreHealth || p.members[i].healthy()) {
				return l
			}
		}
	}
	return heedAll
}

// fullWeight is a member's weight after its agent's say.
func (p *pool) fullWeight(i int, l leniency) float64 {
	switch a := &p.members[i].agent; {
	case a.Drains():
		return 0
	case !a.IsDown() && a.Replaces(p.weight(i), p.members[i].overridden):
		return float64(a.Weight)
	case !a.IsDown() && a.Percentage() > 0:
		return scale(p.weight(i), a.Percentage())
	case l == heedAll:
		return 0
	}
	return p.weight(i)
}

// scale keeps a weight within what package hrw takes.
func scale(weight float64, percent int) float64 {
	if weight == 0 || percent == 100 {
		return weight
	}
	return min(max(weight*float64(percent)/100, hrw.MinWeight), hrw.MaxWeight)
}

func (p *pool) state(i int) State {
	switch m := &p.members[i]; {
	case m.health == Down || m.agent.IsDown():
		return Down
	case p.fullWeight(i, heedAll) == 0:
		return Draining
	default:
		return cmp.Or(m.health, Up)
	}
}

// keepsFlows leaves connections on a backend that only its agent calls down, as HAProxy does. UDP flows and
// clients of persistence must move, because nothing else would end them.
func (p *pool) keepsFlows(m *member, l leniency) bool {
	if m.health == Down {
		return l == ignoreHealth
	}
	return !m.agent.IsDown() || l != heedAll || !p.config.Serves(config.UDP) && p.config.Persistence == 0
}

// service works out which backends take new flows, and which keep their old ones.
func (p *pool) service() (*Service, error) {
	s := &Service{Backends: make([]Backend, len(p.members))}
	nodes := make([]hrw.Node, len(p.members))
	lenient, now := p.leniency(), time.Now()
	var total float64
	p.nextStep = time.Time{}
	for i := range p.members {
		m, b := &p.members[i], &s.Backends[i]
		percent, next := p.advanceRamp(i, now)
		if m.wanted != m.agent.State {
			next = now
		}
		p.nextStep = earlier(p.nextStep, next)
		*b = Backend{
			ID: m.id, Weight: p.weight(i), Overridden: m.overridden, State: p.state(i),
			Check: m.check, Health: m.health, Cause: m.cause, KeepsFlows: p.keepsFlows(m, lenient), Deadline: m.deadline,
			Agent: m.agent, FullWeight: p.fullWeight(i, lenient), RampPercent: percent, RampBegan: m.ramp.began,
		}
		if lenient == ignoreHealth || m.healthy() {
			b.EffectiveWeight = scale(b.FullWeight, cmp.Or(percent, 100))
		}
		nodes[i] = hrw.Node{Name: p.config.Backends[i].Name, Weight: b.EffectiveWeight}
		total += b.EffectiveWeight
	}
	for i, n := range nodes {
		if n.Weight > 0 {
			s.Backends[i].Share = n.Weight / total
		}
	}
	p.applyDeadlines(s.Backends, total > 0 && lenient == heedAll)
	var err error
	if s.Set, err = hrw.New(nodes); err != nil {
		return nil, fmt.Errorf("service %q: %w", p.config.Name, err)
	}
	return s, nil
}
