package bgp

import (
	"net/netip"
	"slices"

	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/packet/route"
)

// nextHop is where a peer should send packets of one IP version, or invalid if there is no such place.
// The session's own address will not do: it may be of the other version, or on an interface that weir does not read.
func nextHop(network *route.Table, given []netip.Addr, peer config.Peer, is4 bool) netip.Addr {
	usable := func(a netip.Addr) bool { return a.IsValid() && a.Is4() == is4 && (is4 || !a.IsLinkLocalUnicast()) }
	if i := slices.IndexFunc(given, usable); i >= 0 {
		if port := portWith(network, given[i]); port >= 0 && network.Ports[port].Down {
			return netip.Addr{}
		}
		return given[i]
	}
	if peer.Interface != "" {
		return unnumberedNextHop(network, peer.Interface)
	}
	ports := network.Ports
	if i := portTowards(network, peer); i >= 0 {
		ports = ports[i : i+1]
	}
	for _, port := range ports {
		if port.Down {
			continue
		}
		if usable(peer.LocalAddress) && has(port, peer.LocalAddress) {
			return peer.LocalAddress
		}
		if best := port.Source(peer.Address); usable(best) {
			return best
		}
		for _, own := range port.Addresses {
			if usable(own.Addr()) {
				return own.Addr()
			}
		}
	}
	return netip.Addr{}
}

// portTowards is -1 for a peer that no port leads to.
func portTowards(network *route.Table, peer config.Peer) int {
	if i := portWith(network, peer.LocalAddress); i >= 0 {
		return i
	}
	// Subnets come first, because the table has no route through a port that is down.
	for i, port := range network.Ports {
		if slices.ContainsFunc(port.Addresses, func(p netip.Prefix) bool { return p.Contains(peer.Address) }) {
			return i
		}
	}
	if hop, outcome := network.Next(peer.Address, 0); outcome != route.NoRoute {
		return hop.Port
	}
	return -1
}

func portWith(network *route.Table, a netip.Addr) int {
	return slices.IndexFunc(network.Ports, func(p route.Port) bool { return has(p, a) })
}

func has(port route.Port, a netip.Addr) bool {
	return slices.ContainsFunc(port.Addresses, func(p netip.Prefix) bool { return p.Addr() == a })
}
