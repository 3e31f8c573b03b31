package dataplane

import (
	"net/netip"
	"slices"

	"github.com/weir-lb/weir/backends"
	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/hrw"
	"github.com/weir-lb/weir/internal/packet/flows"
	"github.com/weir-lb/weir/internal/packet/placement"
	"github.com/weir-lb/weir/internal/packet/wire"
)

// choose picks each packet's backend: from the recent flows, else the EFD table, else by weighted HRW.
func (l *lcore) choose() {
	if rest := l.tracker.Lookup(&l.burst); len(rest) > 0 {
		l.picker.pick(l.view, &l.burst, rest)
		l.tracker.Insert(&l.burst, rest)
	}
}

// A picker is scratch space for placing new flows.
type picker struct {
	waiting, group [flows.BurstSize]uint8
	keys           [flows.BurstSize]uint64
	picks          [flows.BurstSize]int32
}

// pick takes the packets service by service, because HRW is much faster in bulk.
func (p *picker) pick(v *view, b *flows.Burst, packets []uint8) {
	for len(packets) > 0 {
		number := b.Services[packets[0]]
		s := v.services[number]
		group, waiting := p.groupByService(s, number, b, packets)
		s.set.PickBulk(p.keys[:len(group)], p.picks[:])
		for j, i := range group {
			b.Backends[i%flows.BurstSize] = s.ids[p.picks[j]+1]
		}
		if len(s.pinLengths) > 0 {
			for _, i := range group {
				if index, ok := s.pinned(b.Keys[i].Client); ok {
					b.Backends[i] = s.ids[index+1]
				}
			}
		}
		packets = waiting
	}
}

// groupByService splits the packets into those of one service and the rest. It makes the group's HRW keys.
func (p *picker) groupByService(s *service, number uint16, b *flows.Burst, packets []uint8) (group, waiting []uint8) {
	var in, out uint
	for _, i := range packets {
		if i %= flows.BurstSize; b.Services[i] != number {
			p.waiting[out%flows.BurstSize] = i
			out++
			continue
		}
		p.group[in%flows.BurstSize], p.keys[in%flows.BurstSize] = i, s.hasher.Key(&b.Keys[i])
		in++
	}
	return p.group[:in], p.waiting[:out]
}

// A service places new flows.
type service struct {
	source *backends.Service
	set    *hrw.Set
	// ids has backend i's id at i+1. ids[0] is flows.None, for a pick of -1.
	ids []uint32

	hasher placement.Hasher

	pins       map[netip.Prefix]int
	pinLengths []int // longest first
}

func newService(seed string, c *config.Service, source *backends.Service) *service {
	s := &service{source: source, set: source.Set, ids: make([]uint32, 1, 1+len(source.Backends))}
	s.ids[0] = flows.None
	for _, b := range source.Backends {
		s.ids = append(s.ids, b.ID)
	}
	s.hasher = placement.NewHasher(seed, c)
	if len(c.Pins) > 0 {
		s.addPins(c)
	}
	return s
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
func (s *service) pinned(client wire.Addr) (int, bool) {
	addr := client.IP()
	for _, bits := range s.pinLengths {
		if i, ok := s.pins[netip.PrefixFrom(addr, bits).Masked()]; ok {
			return i, true
		}
	}
	return 0, false
}
