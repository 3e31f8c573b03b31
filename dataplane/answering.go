package dataplane

import (
	"net/netip"

	"github.com/weir-lb/weir/internal/packet/wire"
)

// answersOn reports whether this port is the one to tell asker where a VIP is. Ports that share a switch
// all hear a broadcast, and several answers would make the asker's entry flap.
func (v *view) answersOn(port int, vip, asker wire.Addr) bool {
	own := v.ports[port].rankFor(vip, asker)
	for i := range v.ports {
		other := &v.ports[i]
		if i == port || other.Down || other.VLAN != v.ports[port].VLAN {
			continue
		}
		if rank := other.rankFor(vip, asker); rank > own || rank == own && i < port && (rank > 0 || other.sharesSubnet(&v.ports[port])) {
			return false
		}
	}
	return true
}

// sharesSubnet is the only sign that two ports are on one link. Without it, each must answer on its own.
func (p *port) sharesSubnet(other *port) bool {
	for _, subnet := range p.Addresses {
		if !subnet.Addr().IsLinkLocalUnicast() && hasSubnet(&other.Port, wire.AddrOf(subnet.Addr())) {
			return true
		}
	}
	return false
}

// rankFor puts the asker's subnet before the VIP's, because that shows that the port can hear the asker.
func (p *port) rankFor(vip, asker wire.Addr) (rank int) {
	if !asker.IP().IsLinkLocalUnicast() && hasSubnet(&p.Port, asker) {
		rank += 2
	}
	if hasSubnet(&p.Port, vip) {
		rank++
	}
	return rank
}

// announcesOn reports whether this port is the one that its own neighbours would hear from.
func (v *view) announcesOn(port int, vip wire.Addr) bool {
	neighbor := netip.IPv6Unspecified()
	for _, own := range v.ports[port].Addresses {
		if addr := own.Addr(); addr.Is4() == vip.Is4() && !addr.IsLinkLocalUnicast() {
			neighbor = addr
			break
		}
	}
	return v.answersOn(port, vip, wire.AddrOf(neighbor))
}
