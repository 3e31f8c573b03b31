package hostnet

import (
	"fmt"
	"net/netip"
	"slices"

	"github.com/vishvananda/netlink"

	"github.com/weir-lb/weir/config"
)

// A Flaw is a way in which the host's network keeps a config from working.
type Flaw struct {
	Cause, Fix string
	// Fatal means that nothing at all can be forwarded.
	Fatal bool
}

// A setup is a config and the host that it is to run on.
type setup struct {
	*config.Config
	links     []netlink.Link
	addresses []netlink.Addr
	ports     []int // the index of each port's interface, or 0
	flaws     []Flaw
}

// FindFlaws compares a config with the network namespace of the calling thread.
func FindFlaws(cfg *config.Config) (flaws []Flaw, err error) {
	s := setup{Config: cfg}
	if s.links, err = retryDump(netlink.LinkList); err != nil {
		return nil, fmt.Errorf("list interfaces: %w", err)
	}
	if s.addresses, err = retryDump(func() ([]netlink.Addr, error) { return netlink.AddrList(nil, netlink.FAMILY_ALL) }); err != nil {
		return nil, fmt.Errorf("list addresses: %w", err)
	}
	for _, p := range cfg.Ports {
		s.ports = append(s.ports, findLink(s.links, Port{Config: p, Link: p.Interface}).index)
	}
	if !slices.ContainsFunc(cfg.Ports, func(p config.Port) bool { return p.Interface != "" }) {
		return nil, nil // the wire may well lead back to another interface of this host
	}
	s.checkMembers()
	s.checkBackends()
	s.checkVIPs()
	s.checkSources()
	return s.flaws, nil
}

func (s *setup) add(f Flaw) {
	if !slices.Contains(s.flaws, f) {
		s.flaws = append(s.flaws, f)
	}
}

// link returns an empty link for an index that is not in use.
func (s *setup) link(index int) netlink.Link {
	if i := slices.IndexFunc(s.links, func(l netlink.Link) bool { return l.Attrs().Index == index }); i >= 0 {
		return s.links[i]
	}
	return &netlink.Device{}
}

// checkMembers finds ports whose answers to ARP and ND go to a master, where weir does not look.
func (s *setup) checkMembers() {
	for i, p := range s.Ports {
		member := s.link(s.ports[i]).Attrs()
		master := s.link(member.MasterIndex)
		if !slices.Contains([]string{"bridge", "bond", "team", "openvswitch"}, master.Type()) {
			continue
		}
		fix := fmt.Sprintf("set the port's interface to %q", master.Attrs().Name)
		if master.Type() == "openvswitch" {
			fix = "use an internal port of the switch as the interface"
		}
		s.add(Flaw{
			Cause: fmt.Sprintf("port %q: interface %q is a member of %s %q, so no next hop resolves on it", p.Name, member.Name, master.Type(), master.Attrs().Name),
			Fix:   fix, Fatal: len(s.Ports) == 1 && !s.givesMACs(),
		})
	}
}

// givesMACs reports whether any next hop needs no resolving.
func (s *setup) givesMACs() bool {
	return slices.ContainsFunc(s.Ports, func(p config.Port) bool {
		return slices.ContainsFunc(p.Gateways, func(g config.Gateway) bool { return g.MAC != config.MAC{} })
	}) || slices.ContainsFunc(s.Services, func(service config.Service) bool {
		return slices.ContainsFunc(service.Backends, func(b config.Backend) bool { return b.MAC != config.MAC{} })
	})
}

// owner names the interface that has this address, if any.
func (s *setup) owner(addr netip.Addr) string {
	for _, a := range s.addresses {
		if own := prefixOf(a.IPNet).Addr(); own == addr || own.IsLoopback() && addr.IsLoopback() {
			return s.link(a.LinkIndex).Attrs().Name
		}
	}
	return ""
}

// elsewhere names the interface that has addr on its subnet, unless a port may have it too.
func (s *setup) elsewhere(addr netip.Addr) (name string) {
	for _, a := range s.addresses {
		if !prefixOf(a.IPNet).Contains(addr) {
			continue
		}
		if slices.Contains(s.ports, a.LinkIndex) {
			return ""
		}
		name = s.link(a.LinkIndex).Attrs().Name
	}
	if slices.ContainsFunc(s.Ports, func(p config.Port) bool { return p.Interface == "" || len(p.Addresses) > 0 }) {
		return ""
	}
	return name
}

func (s *setup) checkBackends() {
	first, hopeless := len(s.flaws), true
	for _, service := range s.Services {
		for _, b := range service.Backends {
			owner, other := s.owner(b.Address), s.elsewhere(b.Address)
			// An address on lo may be an anycast one, which other hosts have too.
			hopeless = hopeless && b.MAC == config.MAC{} && owner != "" && (owner != "lo" || b.Address.IsLoopback())
			switch {
			case b.MAC != config.MAC{}:
			case owner != "":
				s.add(Flaw{
					Cause: fmt.Sprintf("backend %s is this host's own address, on %q, and weir sends packets only out of its ports", b.Address, owner),
					Fix:   "run that backend on another host, or in a network namespace on a port's link",
				})
			case other != "":
				s.add(Flaw{
					Cause: fmt.Sprintf("backend %s is on the subnet of %q, which is not a port", b.Address, other),
					Fix:   fmt.Sprintf("add a port with interface %q, unless a gateway of another port leads there too", other),
				})
			}
		}
	}
	for i := first; i < len(s.flaws); i++ {
		s.flaws[i].Fatal = hopeless
	}
}

func (s *setup) checkVIPs() {
	for _, service := range s.Services {
		if owner := s.owner(service.VIP); owner != "" {
			s.add(Flaw{
				Cause: fmt.Sprintf("VIP %s is this host's own address, on %q, so the kernel may answer or reset its connections", service.VIP, owner),
				Fix:   "remove the address from that interface, and use `announce` to attract the traffic",
			})
		}
	}
}
