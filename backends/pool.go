package backends

import (
	"cmp"
	"fmt"
	"time"

	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/hrw"
	"github.com/weir-lb/weir/internal/packet/placement"
)

// A pool is the controller's record of one service.
type pool struct {
	config  *config.Service
	members []member // in config order
	// due is the next deadline of a drain, or zero.
	due time.Time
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
		for j, k := range placement.BackendPredecessors(known, p.config.Backends) {
			b, m, sameServer := &p.config.Backends[j], member{needsID: true}, false
			if k >= 0 {
				m, sameServer = before.members[k], placement.Server(&known[k]) == placement.Server(b)
				m.needsID = predecessor.Moved // it has no flows, but keeps its override and health
			}
			if checked {
				m.setCheck(checkOf(p.config, b), sameServer)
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

// ignoresHealth reports whether use_all is in force. A healthy backend that is draining does not
// count, because it takes no new flows.
func (p *pool) ignoresHealth() bool {
	if p.config.WhenAllDown != config.AllDownUseAll {
		return false
	}
	weighted := false
	for i := range p.members {
		if p.weight(i) > 0 {
			if weighted = true; p.members[i].healthy() {
				return false
			}
		}
	}
	return weighted
}

func stateOf(health State, weight float64) State {
	switch {
	case health == Down:
		return Down
	case weight == 0:
		return Draining
	}
	return cmp.Or(health, Up)
}

// service works out which backends take new flows, and which keep their old ones.
func (p *pool) service() (*Service, error) {
	s := &Service{Backends: make([]Backend, len(p.members))}
	nodes := make([]hrw.Node, len(p.members))
	useAll := p.ignoresHealth()
	var total float64
	for i := range p.members {
		m, weight := &p.members[i], p.weight(i)
		s.Backends[i] = Backend{
			ID: m.id, Weight: weight, Overridden: m.overridden, State: stateOf(m.health, weight),
			Check: m.check, Health: m.health, Cause: m.cause, KeepsFlows: useAll || m.health != Down, Deadline: m.deadline,
		}
		nodes[i].Name = p.config.Backends[i].Name
		if useAll || m.healthy() {
			nodes[i].Weight = weight
			total += weight
		}
	}
	for i, n := range nodes {
		if n.Weight > 0 {
			s.Backends[i].Share = n.Weight / total
		}
	}
	p.applyDeadlines(s.Backends, total > 0 && !useAll)
	var err error
	if s.Set, err = hrw.New(nodes); err != nil {
		return nil, fmt.Errorf("service %q: %w", p.config.Name, err)
	}
	return s, nil
}
