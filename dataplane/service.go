package dataplane

import (
	"maps"
	"net/netip"
	"slices"
	"time"

	"github.com/weir-lb/weir/backends"
	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/hrw"
	"github.com/weir-lb/weir/internal/packet/flows"
	"github.com/weir-lb/weir/internal/packet/placement"
	"github.com/weir-lb/weir/internal/packet/wire"
)

// A service is one service under one snapshot.
type service struct {
	flows.Service
	*placer
	// rejects says that a packet without a backend gets an answer.
	rejects bool
}

// A placer places new flows. The flow tables may keep it long after its service has changed.
type placer struct {
	seed   string
	config *config.Service
	source *backends.Service

	set *hrw.Set
	// ids has backend i's id at i+1. ids[0] is flows.None, for a pick of -1.
	ids []uint32

	hasher placement.Hasher

	pins       map[netip.Prefix]int
	pinLengths []int // longest first
}

func newService(seed string, c *config.Service, source *backends.Service) *service {
	p := &placer{seed: seed, config: c, source: source, set: source.Set, ids: make([]uint32, 1, 1+len(source.Backends)), hasher: placement.NewHasher(seed, c)}
	p.ids[0] = flows.None
	for i := range source.Backends {
		p.ids = append(p.ids, source.Backends[i].ID)
	}
	s := &service{placer: p, rejects: source.Rejects(c), Service: flows.Service{
		Placer: p, Port: c.Port.First, UDP: !c.Serves(config.TCP), Stateless: c.Affinity == config.AffinityPacket,
		MaxFlows: c.MaxFlows, Persistence: flows.MillisOf(time.Duration(c.Persistence)),
	}}
	if len(c.Pins) > 0 {
		s.addPins(c)
	}
	return s
}

// keyClients chooses the port and protocol of the clients' entries. It keeps those of the service that
// this one continues, if any, so that persistence outlasts a new port or protocol.
func (s *service) keyClients(table *serviceTable, previous *service) {
	if previous != nil {
		if _, ok := s.config.RangeOf(previous.Port); ok {
			s.Port = previous.Port
		}
	}
	if len(s.config.Protocols) > 1 {
		s.VIP, s.OtherVIP = table.idOf(s.config, config.TCP), table.idOf(s.config, config.UDP)
		if previous != nil && previous.clientProtocol() == config.UDP {
			s.VIP, s.OtherVIP = s.OtherVIP, s.VIP
		}
	}
}

// clientProtocol is the protocol of the clients' entries.
func (s *service) clientProtocol() config.Protocol {
	if s.UDP || s.VIP&1 != 0 {
		return config.UDP
	}
	return config.TCP
}

// placesLike reports whether every new flow gets the same backend as under old. It may say no in error.
func (s *service) placesLike(old *service) bool {
	if s.hasher != old.hasher || !slices.Equal(s.ids, old.ids) || !maps.Equal(s.pins, old.pins) {
		return false
	}
	for i := range s.source.Backends {
		if s.source.Backends[i].Share != old.source.Backends[i].Share || s.config.Backends[i].Name != old.config.Backends[i].Name {
			return false
		}
	}
	return true
}

// Place implements flows.Placer.
func (p *placer) Place(k *flows.Key) uint32 {
	if i, ok := p.pinned(k.Client); ok {
		return p.ids[i+1]
	}
	return p.ids[p.set.Pick(p.hasher.Key(k))+1]
}

// Pinned implements flows.Placer.
func (p *placer) Pinned(k *flows.Key) bool {
	_, ok := p.pinned(k.Client)
	return ok
}

// addPins skips the pins whose backend takes no new flows.
func (s *service) addPins(c *config.Service) {
	taking := map[string]int{}
	for i, b := range c.Backends {
		if s.source.Backends[i].Share > 0 {
			taking[b.Name] = i
		}
	}
	s.pins = map[netip.Prefix]int{}
	for _, pin := range c.Pins {
		if i, ok := taking[pin.Backend]; ok {
			s.pins[pin.Source.Masked()] = i
			s.pinLengths = append(s.pinLengths, pin.Source.Bits())
		}
	}
	slices.Sort(s.pinLengths)
	s.pinLengths = slices.Compact(s.pinLengths)
	slices.Reverse(s.pinLengths)
}

// pinned is the index of the backend that a client is pinned to.
func (p *placer) pinned(client wire.Addr) (int, bool) {
	for _, bits := range p.pinLengths {
		if i, ok := p.pins[netip.PrefixFrom(client.IP(), bits).Masked()]; ok {
			return i, true
		}
	}
	return 0, false
}
