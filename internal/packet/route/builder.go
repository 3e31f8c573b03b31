package route

import (
	"cmp"
	"net/netip"
	"slices"

	"github.com/weir-lb/weir/config"
)

// DefaultMTU is the MTU of a port that states none.
const DefaultMTU = 1500

// The prefixes of the default routes.
var (
	Default4 = netip.PrefixFrom(netip.IPv4Unspecified(), 0)
	Default6 = netip.PrefixFrom(netip.IPv6Unspecified(), 0)
)

// Via is one next hop of a route.
type Via struct {
	Port int
	// Gateway may be of either family. Without one the destination is on the link.
	Gateway netip.Addr
	// Weight is the hop's share of flows. With 0 it gets none.
	Weight float64
}

// A Route leads to a prefix. With no next hop it is a blackhole.
type Route struct {
	Prefix netip.Prefix
	Via    []Via
	// MTU and Source are optional.
	MTU    int
	Source netip.Addr
}

// A Builder collects what a Table is made from. The zero value is ready to use.
// A port must be added before Build if anything else refers to it.
type Builder struct {
	ports       []Port
	routes      []Route
	lastResorts []int
	locals      []netip.Addr
	macs        map[Neighbor][6]byte
	failed      map[Neighbor]bool
	answers     Answers
}

// AddPort adds the next port and returns its index. It adds no route: see AddSubnets.
func (b *Builder) AddPort(p Port) int {
	p.MTU = cmp.Or(p.MTU, DefaultMTU)
	p.Addresses = slices.Clone(p.Addresses)
	b.ports = append(b.ports, p)
	b.AddLocals(p.Addresses)
	return len(b.ports) - 1
}

// AddLocals marks addresses as the host's own, beyond those of the ports.
func (b *Builder) AddLocals(addresses []netip.Prefix) {
	for _, a := range addresses {
		b.locals = append(b.locals, a.Addr())
	}
}

// AddRoute adds a route. Among those to one prefix, the first with a usable next hop is taken.
func (b *Builder) AddRoute(r Route) {
	r.Prefix = r.Prefix.Masked()
	b.routes = append(b.routes, r)
}

// AddSubnets puts the subnets of these addresses on the link of a port.
func (b *Builder) AddSubnets(port int, addresses ...netip.Prefix) {
	for _, a := range addresses {
		b.AddRoute(Route{Prefix: a, Via: []Via{{Port: port, Weight: 1}}})
	}
}

// AddGateways adds default routes over the gateways of all the ports, which are in the order of AddPort.
// Each family uses its own gateways, or the other's if it has none. It sets the MACs that are given.
func (b *Builder) AddGateways(ports ...config.Port) {
	var v4, v6 []Via
	for i, p := range ports {
		for _, g := range p.Gateways {
			if via := (Via{Port: i, Gateway: g.Address, Weight: g.Weight}); g.Address.Is4() {
				v4 = append(v4, via)
			} else {
				v6 = append(v6, via)
			}
			if g.MAC != (config.MAC{}) {
				b.SetMAC(i, g.Address, g.MAC)
			}
		}
	}
	if v4 == nil {
		v4 = v6
	}
	if v6 == nil {
		v6 = v4
	}
	if v4 != nil {
		b.AddRoute(Route{Prefix: Default4, Via: v4})
		b.AddRoute(Route{Prefix: Default6, Via: v6})
	}
}

// AddLastResort puts every destination that no route covers on the link of a port.
func (b *Builder) AddLastResort(port int) { b.lastResorts = append(b.lastResorts, port) }

// SetMAC records a neighbour that answers.
func (b *Builder) SetMAC(port int, addr netip.Addr, mac [6]byte) {
	if b.macs == nil {
		b.macs, b.failed = map[Neighbor][6]byte{}, map[Neighbor]bool{}
	}
	b.macs[Neighbor{port, addr}] = mac
	delete(b.failed, Neighbor{port, addr})
}

// SetFailed records a neighbour that has stopped answering. Its last MAC is used where nothing is better.
func (b *Builder) SetFailed(port int, addr netip.Addr, last [6]byte) {
	b.SetMAC(port, addr, last)
	b.failed[Neighbor{port, addr}] = true
}

// Build returns the table. The Builder can go on to make another.
func (b *Builder) Build() *Table {
	t := &Table{Ports: slices.Clone(b.ports), neighbors: make([]neighborTable, len(b.ports))}
	t.locals = slices.SortedFunc(slices.Values(b.locals), netip.Addr.Compare)
	for n, mac := range b.macs {
		t.neighbors[n.Port].set(n.Address, mac)
	}
	var v4, v6 []*fibEntry
	for routes := b.sortedRoutes(); len(routes) > 0; {
		n := 1
		for n < len(routes) && routes[n].Prefix == routes[0].Prefix {
			n++
		}
		e := b.resolve(t, routes[:n])
		routes = routes[n:]
		if e.prefix.Addr().Is4() {
			v4 = append(v4, e)
		} else {
			v6 = append(v6, e)
		}
	}
	t.v4, t.v6 = newRangeTable(v4), newRangeTable(v6)
	b.buildClasses(t)
	t.gateways = gatewaysOf(slices.Concat(v4, v6, t.classes))
	return t
}

func gatewaysOf(entries []*fibEntry) (gateways []Neighbor) {
	listed := map[Neighbor]bool{}
	for _, e := range entries {
		if e == nil {
			continue
		}
		for _, g := range e.candidates {
			if g.Address.IsValid() && !listed[g] {
				listed[g] = true
				gateways = append(gateways, g)
			}
		}
	}
	return gateways
}

func (b *Builder) sortedRoutes() []Route {
	routes := slices.Clone(b.routes)
	for _, all := range []netip.Prefix{Default4, Default6} {
		if slices.ContainsFunc(b.routes, func(r Route) bool { return r.Prefix == all }) {
			continue
		}
		for _, port := range b.lastResorts {
			routes = append(routes, Route{Prefix: all, Via: []Via{{Port: port, Weight: 1}}})
		}
	}
	slices.SortStableFunc(routes, func(x, y Route) int { return x.Prefix.Compare(y.Prefix) })
	return routes
}
