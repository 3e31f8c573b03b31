package placement

import (
	"net/netip"
	"slices"

	"github.com/weir-lb/weir/config"
)

// A Predecessor is the old service that a new one continues.
type Predecessor struct {
	// Index is its place among the old services, or -1 if there is none.
	Index int
	// Moved says that only the name is the same: the VIP or protocol is new, so no flow carries over.
	Moved bool
}

// Predecessors finds one for each of next. Flows know a service only by its address, so a renamed
// one is still the same.
func Predecessors(old []*config.Service, next []config.Service) []Predecessor {
	at, named := map[netip.Addr][]int{}, map[string]int{}
	for j, s := range old {
		at[s.VIP], named[s.Name] = append(at[s.VIP], j), j
	}
	found, claimed := make([]Predecessor, len(next)), make([]bool, len(old))
	for i := range found {
		found[i].Index = -1
	}
	claim := func(matches func(a, b *config.Service) bool) {
		for i := range next {
			s := &next[i]
			for _, j := range at[s.VIP] {
				if found[i].Index < 0 && !claimed[j] && ShareProtocol(old[j], s) && matches(old[j], s) {
					found[i].Index, claimed[j] = j, true
				}
			}
		}
	}
	claim(func(a, b *config.Service) bool { return SharePorts(a, b) && a.Name == b.Name })
	claim(SharePorts)
	claim(func(a, b *config.Service) bool { return a.Name == b.Name })
	for i := range next {
		if j, ok := named[next[i].Name]; ok && found[i].Index < 0 && !claimed[j] {
			found[i] = Predecessor{Index: j, Moved: true}
		}
	}
	return found
}

// SharePorts reports whether some port belongs to both services.
func SharePorts(a, b *config.Service) bool {
	_, ok := SharedPort(a, b)
	return ok
}

// SharedPort finds a port that belongs to both services.
func SharedPort(a, b *config.Service) (port uint16, ok bool) {
	for _, x := range a.AllPorts() {
		for _, y := range b.AllPorts() {
			if x.First <= y.Last && y.First <= x.Last {
				return max(x.First, y.First), true
			}
		}
	}
	return 0, false
}

// ShareProtocol reports whether some protocol belongs to both services.
func ShareProtocol(a, b *config.Service) bool { return slices.ContainsFunc(a.AllProtocols(), b.Serves) }

// Takes reports whether a service has this port, and the protocol with this number.
func Takes(s *config.Service, protocol uint8, port uint16) bool {
	_, ok := s.RangeOf(port)
	return ok && slices.ContainsFunc(s.AllProtocols(), func(p config.Protocol) bool { return ProtocolNumber(p) == protocol })
}
