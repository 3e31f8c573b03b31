package route

import (
	"net/netip"
	"slices"
	"strconv"
	"sync/atomic"

	"github.com/weir-lb/weir/hrw"
)

// A fibEntry holds the best next hops among all the routes to one prefix.
type fibEntry struct {
	prefix netip.Prefix
	paths  []path
	ecmp   *hrw.Set // indexes paths; nil unless there are several
	// buckets is made for the few routes that lead to backends.
	buckets atomic.Pointer[Buckets]
	// candidates are the next hops of all those routes. One with no address is the destination itself.
	candidates []Neighbor
}

// path is a next hop with all that can be known without the destination.
type path struct {
	hop          Hop
	gateway      netip.Addr
	known        bool // hop.MAC is the gateway's
	node         hrw.Node
	reachability reachability
}

// reachability ranks next hops. Only those of the highest rank carry flows.
type reachability int

const (
	portDown reachability = iota
	incomplete
	failed
	reachable
)

// resolve keeps the most reachable next hops. If routes tie, the first one wins.
func (b *Builder) resolve(t *Table, routes []Route) *fibEntry {
	e := &fibEntry{prefix: routes[0].Prefix}
	best := portDown - 1
	for _, r := range routes {
		if len(r.Via) == 0 {
			break // a blackhole hides the routes behind it
		}
		paths := b.paths(t, r)
		before := best
		for _, p := range paths {
			if n := (Neighbor{p.hop.Port, p.gateway}); !slices.Contains(e.candidates, n) {
				e.candidates = append(e.candidates, n)
			}
			if p.node.Weight > 0 {
				best = max(best, p.reachability)
			}
		}
		if best > before {
			e.paths = slices.DeleteFunc(paths, func(p path) bool { return p.node.Weight == 0 || p.reachability < best })
		}
	}
	if len(e.paths) > 1 {
		e.ecmp = newECMP(e.paths)
	}
	return e
}

func newECMP(paths []path) *hrw.Set {
	nodes := make([]hrw.Node, len(paths))
	for i, p := range paths {
		nodes[i] = hrw.Node{Name: p.node.Name, Weight: min(max(p.node.Weight, hrw.MinWeight), hrw.MaxWeight)}
	}
	set, err := hrw.New(nodes)
	if err != nil {
		panic(err) // the names differ and the weights are in range
	}
	return set
}

// paths merges next hops that are listed twice, and names each one for HRW.
func (b *Builder) paths(t *Table, r Route) []path {
	paths := make([]path, 0, len(r.Via))
	for _, via := range r.Via {
		i := slices.IndexFunc(paths, func(p path) bool { return p.gateway == via.Gateway && p.hop.Port == via.Port })
		if i < 0 {
			p := b.path(t, r, via)
			if len(r.Via) > 1 {
				p.node.Name = hrwName(via, paths)
			}
			i, paths = len(paths), append(paths, p)
		}
		if via.Weight > 0 {
			paths[i].node.Weight += via.Weight
		}
	}
	return paths
}

// hrwName is the gateway's address, with the port wherever the address alone may not be unique.
func hrwName(via Via, earlier []path) string {
	taken := slices.ContainsFunc(earlier, func(p path) bool { return p.gateway == via.Gateway })
	if taken || !via.Gateway.IsGlobalUnicast() {
		return via.Gateway.String() + "%" + strconv.Itoa(via.Port)
	}
	return via.Gateway.String()
}

func (b *Builder) path(t *Table, r Route, via Via) path {
	port := &t.Ports[via.Port]
	p := path{hop: Hop{Port: via.Port, MTU: port.MTU, Source: r.Source}, gateway: via.Gateway, reachability: reachable}
	if r.MTU > 0 {
		p.hop.MTU = min(port.MTU, r.MTU)
	}
	if via.Gateway.IsValid() {
		p.hop.MAC, p.known = t.mac(via.Port, via.Gateway)
		if !p.known {
			p.reachability = incomplete
		} else if b.failed[Neighbor{via.Port, via.Gateway}] {
			p.reachability = failed
		}
	}
	if !r.Source.IsValid() && via.Gateway.BitLen() == r.Prefix.Addr().BitLen() {
		p.hop.Source = port.source(via.Gateway, false)
	}
	if port.Down {
		p.reachability = portDown
	}
	return p
}
