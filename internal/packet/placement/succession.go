package placement

import (
	"net/netip"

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
	type address struct {
		vip      netip.Addr
		protocol config.Protocol
	}
	at, named := map[address][]int{}, map[string]int{}
	for j, s := range old {
		a := address{s.VIP, s.Protocol}
		at[a], named[s.Name] = append(at[a], j), j
	}
	found, claimed := make([]Predecessor, len(next)), make([]bool, len(old))
	for i := range found {
		found[i].Index = -1
	}
	claim := func(matches func(a, b *config.Service) bool) {
		for i := range next {
			s := &next[i]
			for _, j := range at[address{s.VIP, s.Protocol}] {
				if found[i].Index < 0 && !claimed[j] && matches(old[j], s) {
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
	return a.Port.First <= b.Port.Last && b.Port.First <= a.Port.Last
}
