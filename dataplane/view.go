package dataplane

import (
	"encoding/binary"

	"github.com/weir-lb/weir/backends"
	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/packet/flows"
	"github.com/weir-lb/weir/internal/packet/fullnat"
	"github.com/weir-lb/weir/internal/packet/nic"
	"github.com/weir-lb/weir/internal/packet/placement"
	"github.com/weir-lb/weir/internal/packet/route"
	"github.com/weir-lb/weir/internal/packet/wire"
)

// A view is a snapshot and the routes, in the form that lcores read. It is immutable.
type view struct {
	snapshot *backends.Snapshot
	routes   *route.Table

	tables       *configTables
	ports        []port
	services     []*service    // by number, from 1
	adjacencies  []adjacency   // by backend id, and then those of loadBalances
	loadBalances []loadBalance // by backend id; nil if no route has several paths
	rules        flows.Rules
	conns        *fullnat.Table // nil until a config has fullnat
	capture      *capture       // nil while there is none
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

// nextView makes the next view, sharing all that it can: a new weight rebuilds only its own service.
func (d *engine) nextView(old *view, s *backends.Snapshot, routes *route.Table) *view {
	v := *old
	v.snapshot, v.routes = s, routes
	if routes != old.routes {
		v.ports = newPorts(routes, d.options.Ports)
	}
	if s.Config != old.snapshot.Config {
		v.tables = newConfigTables(s.Config.Services, s.Services, old.tables)
		d.addConnections(&v)
		v.tables.addNAT(s.Config, s.Services)
	}
	if s != old.snapshot {
		v.rules = newRules(s, len(v.tables.members), old)
		d.linkServices(&v, old)
	}
	if v.tables != old.tables || routes != old.routes {
		v.buildAdjacencies()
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

// linkServices fills in a view's services. Each new one takes over what the flow tables know of its predecessor.
func (d *engine) linkServices(v, old *view) {
	s, now := v.snapshot, d.now()
	v.services, v.rules.Services = make([]*service, 1+len(s.Services)), make([]*flows.Service, 1+len(s.Services))
	for i, source := range s.Services {
		next := old.predecessor(source)
		if previous := next; previous == nil {
			next = newService(s.Config.HashSeed, &s.Config.Services[i], source)
			next.keyClients(&v.tables.services, nil)
			d.store.Link(&next.Service, nil, false, &v.rules, now)
		} else if previous.source != source {
			next = newService(s.Config.HashSeed, &s.Config.Services[i], source)
			next.keyClients(&v.tables.services, previous)
			d.store.Link(&next.Service, &previous.Service, next.placesLike(previous), &v.rules, now)
		}
		v.services[i+1], v.rules.Services[i+1] = next, &next.Service
	}
}

// predecessor is the service that had any of these backends, and so their flows, or nil.
func (v *view) predecessor(s *backends.Service) *service {
	for i := range s.Backends {
		if id := s.Backends[i].ID; int(id) < len(v.rules.Owners) && v.rules.Owners[id] != 0 {
			return v.services[v.rules.Owners[id]&^flows.Down]
		}
	}
	return nil
}

func newRules(s *backends.Snapshot, ids int, old *view) flows.Rules {
	r := old.rules
	r.Version, r.Owners = s.Version, make([]uint16, ids)
	if s.Config != old.snapshot.Config {
		r.Reload, r.Timeouts = s.Version, placement.Timeouts(s.Config)
	}
	for i, service := range s.Services {
		stateless := s.Config.Services[i].Affinity == config.AffinityPacket
		for j := range service.Backends {
			b := &service.Backends[j]
			if r.Owners[b.ID] = uint16(i + 1); !b.KeepsFlows || stateless {
				r.Owners[b.ID] |= flows.Down
			}
		}
	}
	for id, owner := range old.rules.Owners {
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
