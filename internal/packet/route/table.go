// Package route is the dataplane's immutable view of the network: where to send a packet for an address.
package route

import (
	"net/netip"
	"slices"
)

// Port is what a port looks like on the wire right now.
type Port struct {
	MAC [6]byte
	// Addresses are the host's own on this port.
	Addresses []netip.Prefix
	MTU       int
	VLAN      uint16
	// Down says that the link is down.
	Down bool

	// offline makes up the sources and neighbours that are missing.
	offline bool
}

// Hop is a neighbour to hand a frame to.
type Hop struct {
	Port int
	MAC  [6]byte
	// MTU is the port's, or the route's if that is lower.
	MTU int
	// Source is the port's best address for the destination; invalid if it has none of that family.
	Source netip.Addr
}

// Outcome says how far a lookup got.
type Outcome uint8

// The outcomes of Table.Next.
const (
	// NoRoute: no port leads there.
	NoRoute Outcome = iota
	// Unresolved: there is a route, but no next hop's MAC is known. The Hop lacks only the MAC.
	Unresolved
	// Single: every flow takes this hop.
	Single
	// Multipath: this hop depends on the flow.
	Multipath
)

// A Neighbor is an address on the link of a port.
type Neighbor struct {
	Port    int
	Address netip.Addr
}

// A Table is immutable but for its Cache, and any number of goroutines may read it. The zero value has no routes.
type Table struct {
	// Ports is in config order.
	Ports []Port

	v4, v6    rangeTable
	neighbors []neighborTable // by port
	locals    []netip.Addr
	gateways  []Neighbor

	// These are set where the kernel is asked for each route: see Answers.
	classes []*fibEntry
	pinned  map[netip.Addr]Class
	clients *Cache
}

// Next finds the hop to dst for the flow with this hash. It does not allocate.
func (t *Table) Next(dst netip.Addr, flow uint64) (Hop, Outcome) {
	return t.pick(t.find(dst), dst, flow)
}

func (t *Table) pick(e *fibEntry, dst netip.Addr, flow uint64) (Hop, Outcome) {
	if e == nil || len(e.paths) == 0 {
		return Hop{}, NoRoute
	}
	if e.ecmp != nil {
		return t.hop(&e.paths[e.ecmp.Pick(flow)], dst, Multipath)
	}
	return t.hop(&e.paths[0], dst, Single)
}

// Path is Next for a path that the caller has chosen by Buckets.
func (t *Table) Path(dst netip.Addr, path int) (Hop, Outcome) {
	if e := t.find(dst); e != nil && path < len(e.paths) {
		return t.hop(&e.paths[path], dst, Single)
	}
	return Hop{}, NoRoute
}

func (t *Table) hop(p *path, dst netip.Addr, outcome Outcome) (Hop, Outcome) {
	hop, known := p.hop, p.known
	if !p.gateway.IsValid() {
		hop.MAC, known = t.mac(hop.Port, dst)
	}
	// A route with a gateway of dst's family has its source worked out already.
	if !hop.Source.IsValid() {
		hop.Source = t.Ports[hop.Port].Source(dst)
	}
	if !known {
		return hop, Unresolved
	}
	return hop, outcome
}

// Direct is Next for a destination that must be on the link. It ignores routes through a gateway.
func (t *Table) Direct(dst netip.Addr) (Hop, Outcome) {
	e := t.find(dst)
	if e == nil {
		return Hop{}, NoRoute
	}
	for _, p := range e.paths {
		if p.gateway.IsValid() && p.gateway != dst && !t.Ports[p.hop.Port].assumedOnLink(dst) {
			continue
		}
		mac, known := t.mac(p.hop.Port, dst)
		if p.hop.MAC = mac; !known {
			return p.hop, Unresolved
		}
		return p.hop, Single
	}
	return Hop{}, NoRoute
}

// assumedOnLink reports whether the port is offline and has no subnet of dst's family.
func (p *Port) assumedOnLink(dst netip.Addr) bool {
	return p.offline && !slices.ContainsFunc(p.Addresses, func(own netip.Prefix) bool { return own.Addr().Is4() == dst.Is4() })
}

// Local reports whether addr is the host's own on any port.
func (t *Table) Local(addr netip.Addr) bool {
	_, found := slices.BinarySearchFunc(t.locals, addr, netip.Addr.Compare)
	return found
}

// AppendNeighbors appends every neighbour that could carry packets to dst, usable now or not.
func (t *Table) AppendNeighbors(to []Neighbor, dst netip.Addr) []Neighbor {
	e := t.find(dst)
	if e == nil {
		return to
	}
	for _, n := range e.candidates {
		if !n.Address.IsValid() {
			n.Address = dst
		}
		to = append(to, n)
	}
	return to
}

// Gateways lists the gateways of all routes, each once. The caller must not change it.
func (t *Table) Gateways() []Neighbor { return t.gateways }

func (t *Table) longestMatch(dst netip.Addr) *fibEntry {
	switch {
	case dst.Is4():
		return t.v4.find(keyOf(dst))
	case dst.Is6():
		return t.v6.find(keyOf(dst))
	}
	return nil
}

func (t *Table) mac(port int, addr netip.Addr) ([6]byte, bool) {
	mac, known := t.neighbors[port].get(addr)
	if !known && t.Ports[port].offline {
		return syntheticMAC(addr), true
	}
	return mac, known
}

// Source is the port's best address for talking to dst; invalid if it has none of that family.
// That is the first on dst's subnet, or else the first of dst's scope.
func (p *Port) Source(dst netip.Addr) netip.Addr {
	return p.source(dst, dst.IsLinkLocalUnicast())
}

func (p *Port) source(near netip.Addr, linkLocal bool) (best netip.Addr) {
	for _, own := range p.Addresses {
		addr := own.Addr()
		if addr.BitLen() != near.BitLen() {
			continue
		}
		inScope := addr.IsLinkLocalUnicast() == linkLocal
		if inScope && own.Contains(near) {
			return addr
		}
		if !best.IsValid() || inScope && best.IsLinkLocalUnicast() != linkLocal {
			best = addr
		}
	}
	if !best.IsValid() && p.offline {
		return syntheticSource(near)
	}
	return best
}
