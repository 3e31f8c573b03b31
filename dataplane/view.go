package dataplane

import (
	"encoding/binary"

	"github.com/weir-lb/weir/backends"
	"github.com/weir-lb/weir/internal/packet/flows"
	"github.com/weir-lb/weir/internal/packet/nic"
	"github.com/weir-lb/weir/internal/packet/placement"
	"github.com/weir-lb/weir/internal/packet/route"
	"github.com/weir-lb/weir/internal/packet/wire"
)

// A view is a snapshot and the routes, in the form that lcores read. It is immutable.
type view struct {
	snapshot *backends.Snapshot
	routes   *route.Table

	tables      *configTables
	ports       []port
	services    []*service  // by number, from 1
	adjacencies []adjacency // by backend id
	rules       flows.Rules
	capture     *capture // nil while there is none
}

type port struct {
	route.Port
	nic.Traits
	linkFilter
}

type linkFilter struct {
	// A frame is for this port if its first word, under the mask, is macWord.
	macMask, macWord uint64
	tag              uint32 // 0 if untagged
}

func (p *port) matchesMAC(frame []byte) bool {
	return binary.LittleEndian.Uint64(frame)&p.macMask == p.macWord
}

// with makes the next view, sharing all that it can: a new weight rebuilds only its own service.
func (old *view) with(s *backends.Snapshot, routes *route.Table, traits []nic.Traits) *view {
	v := *old
	v.snapshot, v.routes = s, routes
	if routes != old.routes {
		v.ports = newPorts(routes, traits)
	}
	if s.Config != old.snapshot.Config {
		v.tables, v.services = newConfigTables(s.Config.Services, s.Services, old.tables), nil
	}
	if s != old.snapshot {
		v.services = newServices(s, v.services)
		v.rules = newRules(s, len(v.tables.members), &old.rules)
	}
	if v.tables != old.tables || routes != old.routes {
		v.adjacencies = make([]adjacency, len(v.tables.members))
		for id, m := range v.tables.members {
			if m.backend != nil {
				v.adjacencies[id] = v.adjacency(m, 0)
			}
		}
	}
	return &v
}

func newPorts(routes *route.Table, traits []nic.Traits) []port {
	ports := make([]port, len(traits))
	for i := range ports {
		p := &ports[i]
		p.Port, p.Traits = routes.Ports[i], traits[i]
		if !p.AnyMAC {
			p.macMask, p.macWord = 1<<48-1, binary.LittleEndian.Uint64(append(p.MAC[:], 0, 0))
		}
		if p.VLAN != 0 {
			p.tag = wire.TypeVLAN<<16 | uint32(p.VLAN)
		}
	}
	return ports
}

func newServices(s *backends.Snapshot, old []*service) []*service {
	services := make([]*service, 1+len(s.Services))
	for i, source := range s.Services {
		if old != nil && old[i+1].source == source {
			services[i+1] = old[i+1]
		} else {
			services[i+1] = newService(s.Config.HashSeed, &s.Config.Services[i], source)
		}
	}
	return services
}

func newRules(s *backends.Snapshot, ids int, old *flows.Rules) flows.Rules {
	r := flows.Rules{
		Version:  s.Version,
		Removal:  old.Removal,
		Owners:   make([]uint16, ids),
		Timeouts: placement.Timeouts(&s.Config.Flows),
	}
	for i, service := range s.Services {
		for _, b := range service.Backends {
			if r.Owners[b.ID] = uint16(i + 1); !b.KeepsFlows {
				r.Owners[b.ID] |= flows.Down
			}
		}
	}
	for id, owner := range old.Owners {
		if owner != 0 && (id >= ids || r.Owners[id] == 0) {
			r.Removal = s.Version
		}
	}
	return r
}

// ownsVIP reports whether addr is a VIP that the host's kernel does not own.
func (v *view) ownsVIP(addr wire.Addr) bool {
	_, isVIP := v.tables.vips[addr]
	return isVIP && !v.routes.Local(addr.IP())
}

// mayForward reports whether a packet with these addresses could be for a service or be a nat reply.
func (v *view) mayForward(src, dst wire.Addr) bool {
	_, isVIP := v.tables.vips[dst]
	return isVIP || len(v.tables.natSources[src]) > 0 && !v.routes.Local(dst.IP())
}
