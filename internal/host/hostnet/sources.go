package hostnet

import (
	"fmt"
	"net/netip"
	"slices"

	"github.com/vishvananda/netlink"

	"github.com/weir-lb/weir/config"
)

// checkSources finds the fullnat sources whose replies would not reach weir.
func (s *setup) checkSources() {
	first, hopeless := len(s.flaws), true
	for _, service := range s.Services {
		hopeless = hopeless && service.Forward == config.FullNAT
		for _, source := range service.Sources() {
			owner := s.owner(source)
			if hopeless = hopeless && owner != ""; owner != "" {
				s.add(Flaw{
					Cause: fmt.Sprintf("fullnat source %s is this host's own address, on %q, so the kernel resets the backends' replies", source, owner),
					Fix:   "choose an address that no host has; weir answers ARP and ND for it",
				})
			} else if !s.mayBeOnLink(source) && !s.byBGP(service.VIP) {
				s.add(Flaw{
					Cause: fmt.Sprintf("fullnat source %s is on no port's subnet and BGP does not announce it, so replies may not find this host", source),
					Fix:   "choose a free address on a port's subnet, unless your routers have a route for it to this host",
				})
			}
		}
	}
	for i := first; i < len(s.flaws); i++ {
		s.flaws[i].Fatal = hopeless
	}
}

func (s *setup) byBGP(vip netip.Addr) bool {
	return slices.ContainsFunc(s.Services, func(c config.Service) bool { return c.VIP == vip && c.Announce == config.AnnounceBGP })
}

func (s *setup) mayBeOnLink(addr netip.Addr) bool {
	return slices.ContainsFunc(s.Ports, func(p config.Port) bool {
		return p.Interface == "" || p.VLAN != 0 || slices.ContainsFunc(p.Addresses, func(subnet netip.Prefix) bool { return subnet.Contains(addr) })
	}) || slices.ContainsFunc(s.addresses, func(a netlink.Addr) bool {
		return slices.Contains(s.ports, a.LinkIndex) && prefixOf(a.IPNet).Contains(addr)
	})
}
