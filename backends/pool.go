package backends

import (
	"fmt"
	"net/netip"

	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/hrw"
)

// A pool is the controller's record of one service.
type pool struct {
	config  *config.Service
	members []member // in config order
}

// A member is what a backend keeps through reloads.
type member struct {
	id    uint32
	fresh bool // has no id yet
}

// succeed makes the pools of a new config. A backend carries over if its service does and it has
// the same name.
func succeed(old []*pool, services []config.Service) []*pool {
	pools := make([]*pool, len(services))
	for i, before := range predecessors(old, services) {
		known := map[string]member{}
		if before != nil {
			for j, b := range before.config.Backends {
				known[b.Name] = before.members[j]
			}
		}
		p := &pool{config: &services[i], members: make([]member, len(services[i].Backends))}
		for j, b := range p.config.Backends {
			m, ok := known[b.Name]
			m.fresh = !ok
			p.members[j] = m
		}
		pools[i] = p
	}
	return pools
}

// predecessors finds the pool, if any, that each service continues. Flows know a service only by its
// address, so a renamed one is still the same.
func predecessors(old []*pool, services []config.Service) []*pool {
	type address struct {
		vip      netip.Addr
		protocol config.Protocol
	}
	unclaimed := map[address][]*pool{}
	for _, p := range old {
		at := address{p.config.VIP, p.config.Protocol}
		unclaimed[at] = append(unclaimed[at], p)
	}
	found := make([]*pool, len(services))
	claim := func(matches func(a, b *config.Service) bool) {
		for i := range services {
			s := &services[i]
			candidates := unclaimed[address{s.VIP, s.Protocol}]
			for j := 0; j < len(candidates) && found[i] == nil; j++ {
				if p := candidates[j]; p != nil && matches(p.config, s) {
					found[i], candidates[j] = p, nil
				}
			}
		}
	}
	claim(func(a, b *config.Service) bool { return sharePorts(a, b) && a.Name == b.Name })
	claim(sharePorts)
	claim(func(a, b *config.Service) bool { return a.Name == b.Name })
	return found
}

func sharePorts(a, b *config.Service) bool {
	return a.Port.First <= b.Port.Last && b.Port.First <= a.Port.Last
}

// service works out who takes and who keeps flows.
func (p *pool) service() (*Service, error) {
	s := &Service{Backends: make([]Backend, len(p.members))}
	nodes := make([]hrw.Node, len(p.members))
	var total float64
	for i, m := range p.members {
		b := &p.config.Backends[i]
		s.Backends[i] = Backend{ID: m.id, Weight: b.Weight, State: Up, KeepsFlows: true}
		if b.Weight == 0 {
			s.Backends[i].State = Draining
		}
		nodes[i] = hrw.Node{Name: b.Name, Weight: b.Weight}
		total += b.Weight
	}
	for i, n := range nodes {
		if n.Weight > 0 {
			s.Backends[i].Share = n.Weight / total
		}
	}
	var err error
	if s.Set, err = hrw.New(nodes); err != nil {
		return nil, fmt.Errorf("service %q: %w", p.config.Name, err)
	}
	return s, nil
}
