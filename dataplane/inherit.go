package dataplane

import (
	"cmp"
	"net/netip"
	"slices"

	"github.com/weir-lb/weir/backends"
	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/packet/flows"
	"github.com/weir-lb/weir/internal/packet/placement"
)

func (d *engine) Traces() *flows.Traces {
	v := d.view.Load()
	return d.store.Traces(directory{v}, &v.rules, d.now())
}

func (d *engine) Inherit(t *flows.Traces) {
	d.mu.Lock() // no id may change hands meanwhile
	defer d.mu.Unlock()
	v := d.view.Load()
	d.store.Inherit(t, directory{v}, &v.rules, d.now())
}

// A directory is a view as a flows.Directory.
type directory struct{ *view }

func memberOf(b *config.Backend) flows.Member {
	return flows.Member{Name: b.Name, Server: placement.Server(b)}
}

// Scope starts at the port of the clients' entries. One range is enough to find the service again.
func (d directory) Scope(number uint16) (flows.Scope, uint32) {
	s := d.services[number]
	ports, _ := s.config.RangeOf(s.Port)
	scope := flows.Scope{VIP: s.config.VIP, Protocol: placement.ProtocolNumber(s.clientProtocol()), FirstPort: s.Port, LastPort: ports.Last}
	return scope, d.tables.services.idOf(s.config, s.clientProtocol())
}

func (d directory) Members(number uint16) map[uint32]flows.Member {
	s, members := d.services[number], map[uint32]flows.Member{}
	for i := range s.config.Backends {
		members[s.ids[i+1]] = memberOf(&s.config.Backends[i])
	}
	return members
}

func (directory) Weights(from flows.Placer) flows.Weights {
	p := from.(*placer)
	w := flows.Weights{Seed: p.seed, BySource: p.config.Affinity == config.AffinitySource, Pins: map[netip.Prefix]string{}}
	for i := range p.source.Backends {
		m := flows.WeightedMember{Member: memberOf(&p.config.Backends[i])}
		if b := &p.source.Backends[i]; b.Share > 0 {
			m.Weight = cmp.Or(b.EffectiveWeight, b.Weight)
		}
		w.Backends = append(w.Backends, m)
	}
	for source, i := range p.pins {
		w.Pins[source] = p.config.Backends[i].Name
	}
	return w
}

func (d directory) Overlapping(old flows.Scope) (numbers []uint16) {
	for number := 1; number < len(d.services); number++ {
		s := d.services[number].config
		if s.VIP == old.VIP && slices.ContainsFunc(s.AllPorts(), func(r config.PortRange) bool {
			port := max(r.First, old.FirstPort)
			return port <= old.LastPort && placement.Takes(s, old.Protocol, port)
		}) {
			numbers = append(numbers, uint16(number))
		}
	}
	return numbers
}

func (d directory) Backend(number uint16, m flows.Member) uint32 {
	return d.backendAt(number, &flows.Place{Backend: m.Name, Server: m.Server})
}

// Placer hashes the old names, and gives the ids that those backends have now.
func (d directory) Placer(number uint16, w *flows.Weights) flows.Placer {
	set, err := w.Set()
	if err != nil {
		return nil
	}
	present := d.services[number]
	c, source := &config.Service{VIP: present.config.VIP, Protocol: present.config.Protocol, Protocols: present.config.Protocols}, &backends.Service{Set: set}
	if w.BySource {
		c.Affinity = config.AffinitySource
	}
	var total float64
	for _, b := range w.Backends {
		total += b.Weight
	}
	for _, b := range w.Backends {
		c.Backends = append(c.Backends, config.Backend{Name: b.Name, Address: b.Server.Addr(), Port: b.Server.Port()})
		state := backends.Backend{ID: d.Backend(number, b.Member), Weight: b.Weight}
		if b.Weight > 0 {
			state.Share = b.Weight / total
		}
		source.Backends = append(source.Backends, state)
	}
	for prefix, name := range w.Pins {
		c.Pins = append(c.Pins, config.Pin{Source: prefix, Backend: name})
	}
	if old := newService(w.Seed, c, source); !old.placesLike(present) {
		return old.placer
	}
	return present.placer
}
