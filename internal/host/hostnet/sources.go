package hostnet

import (
	"fmt"
	"net/netip"
	"slices"
	"sync"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/subnet"
)

// checkSources finds the fullnat sources whose replies would not reach weir.
func (s *setup) checkSources() {
	first, hopeless, taken := len(s.flaws), true, sync.OnceValue(s.takenAddresses)
	for _, service := range s.Services {
		hopeless = hopeless && service.Forward == config.FullNAT
		for _, source := range service.Sources() {
			owner := s.owner(source)
			if hopeless = hopeless && owner != ""; owner != "" {
				s.add(Flaw{
					Cause: fmt.Sprintf("fullnat source %s is this host's own address, on %q, so the kernel resets the backends' replies", source, owner),
					Fix:   "choose an address that no host has; weir answers ARP and ND for it",
				})
			} else if use := taken()[source]; use != "" {
				s.add(Flaw{
					Cause: fmt.Sprintf("fullnat source %s is %s, so the backends' replies do not reach weir", source, use),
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

// routesSearched bounds the search for gateways on a host with a full routing table.
const routesSearched = 1000

// takenAddresses says what the host knows some addresses of its links to be.
func (s *setup) takenAddresses() map[netip.Addr]string {
	taken := map[netip.Addr]string{}
	for _, a := range s.addresses {
		if slices.Contains(s.ports, a.LinkIndex) {
			taken[subnet.Broadcast(prefixOf(a.IPNet))] = "the broadcast address of a port's subnet"
		}
	}
	if q, err := openQuerier(); err == nil {
		defer q.close()
		_ = q.eachRoute(unix.RT_TABLE_MAIN, routesSearched, func(k *kernelRoute) { // some gateways are better than none
			for _, hop := range k.hops {
				taken[hop.gateway] = "a gateway of this host"
			}
		})
	}
	return taken
}

func (s *setup) byBGP(vip netip.Addr) bool {
	return slices.ContainsFunc(s.Services, func(c config.Service) bool { return c.VIP == vip && c.Announce == config.AnnounceBGP })
}

func (s *setup) mayBeOnLink(addr netip.Addr) bool {
	return slices.ContainsFunc(s.Ports, func(p config.Port) bool {
		return p.Interface == "" || p.VLAN != 0 || slices.ContainsFunc(p.Addresses, func(own netip.Prefix) bool { return own.Contains(addr) })
	}) || slices.ContainsFunc(s.addresses, func(a netlink.Addr) bool {
		return slices.Contains(s.ports, a.LinkIndex) && prefixOf(a.IPNet).Contains(addr)
	})
}
