package config

import (
	"cmp"
	"net/netip"
	"slices"
)

// portClaim is a range of ports that one service or backend uses on an address.
type portClaim struct {
	address  netip.Addr
	protocol Protocol
	ports    PortRange
	at       value
}

// incomplete reports whether a part of the claim is invalid.
func (c portClaim) incomplete() bool {
	return !c.address.IsValid() || c.protocol == "" || c.ports == PortRange{}
}

// eachOverlap calls report for claims that share a port, in one sorted sweep.
func eachOverlap(claims []portClaim, report func(earlier, later portClaim)) {
	claims = slices.DeleteFunc(claims, portClaim.incomplete)
	slices.SortStableFunc(claims, func(a, b portClaim) int {
		return cmp.Or(a.address.Compare(b.address), cmp.Compare(a.protocol, b.protocol), cmp.Compare(a.ports.First, b.ports.First))
	})
	var furthest portClaim
	reported := map[[2]value]bool{} // a pair may overlap in both protocols
	for _, c := range claims {
		overlaps := c.address == furthest.address && c.protocol == furthest.protocol && c.ports.First <= furthest.ports.Last
		if pair := [2]value{c.at, furthest.at}; overlaps && c.at != furthest.at && !reported[pair] {
			if reported[pair] = true; c.at.before(furthest.at) {
				report(c, furthest)
			} else {
				report(furthest, c)
			}
		}
		if !overlaps || c.ports.Last > furthest.ports.Last {
			furthest = c
		}
	}
}

// checkRangeLimits bounds the tables that have an entry for each range and protocol.
func checkRangeLimits(services []locatedService) bool {
	ranges, replies := 0, 0
	for _, s := range services {
		n := len(s.AllPorts()) * len(s.AllProtocols())
		if ranges += n; ranges > maxRanges {
			s.at.get("port").failf("brings the config to %d ports and ranges, counted for each protocol; the limit is %d", ranges, maxRanges)
			return false
		}
		if s.Forward != NAT {
			continue
		}
		if replies += n * len(s.Backends); replies > maxBackends {
			s.at.get("backends").failf("brings the config to %d nat backends, counted for each listed port and protocol; the limit is %d", replies, maxBackends)
			return false
		}
	}
	return true
}

func checkOverlaps(services []locatedService) {
	var claims []portClaim
	for _, s := range services {
		for _, protocol := range s.AllProtocols() {
			for i, at := range s.portsAt {
				claims = append(claims, portClaim{s.VIP, protocol, s.AllPorts()[i], at})
			}
		}
	}
	eachOverlap(claims, func(earlier, later portClaim) {
		later.at.failf("overlaps %s, which serves %s port %v of %v",
			earlier.at.where(), earlier.protocol, earlier.ports, earlier.address)
	})
}

func checkAnnouncements(services []locatedService) {
	announcers := make(map[netip.Addr]locatedService)
	for _, s := range services {
		if !s.VIP.IsValid() || s.Announce == "" || s.Announce == AnnounceNone {
			continue
		}
		if first, ok := announcers[s.VIP]; !ok {
			announcers[s.VIP] = s
		} else if first.Announce != s.Announce {
			s.at.get("announce").failf("services on %v must agree, but %s is %s", s.VIP, first.at.get("announce").where(), first.Announce)
		}
	}
}

// checkNATReplies makes sure that a reply's source alone says which VIP and port to restore.
func checkNATReplies(services []locatedService) {
	vips := make(map[netip.Addr]string)
	for _, s := range services {
		vips[s.VIP] = s.Name
	}
	var claims []portClaim
	for _, s := range services {
		if s.Forward != NAT {
			continue
		}
		for i, b := range s.Backends {
			if owner, isVIP := vips[b.Address]; isVIP && b.Address.IsValid() {
				s.backendsAt[i].failf("a nat backend cannot be a VIP, and this is the VIP of %q", owner)
			}
			for _, protocol := range s.AllProtocols() {
				for _, ports := range s.BackendPorts(&b) {
					claims = append(claims, portClaim{b.Address, protocol, ports, s.backendsAt[i]})
				}
			}
		}
	}
	eachOverlap(claims, func(earlier, later portClaim) {
		later.at.failf("nat replies would be ambiguous: %s also uses %s port %v of this address; give each its own port, or use forward: fullnat",
			earlier.at.where(), earlier.protocol, earlier.ports)
	})
}
