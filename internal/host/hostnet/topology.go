package hostnet

import (
	"fmt"
	"net"
	"net/netip"
	"slices"

	"github.com/vishvananda/netlink"
	"go.uber.org/zap"
	"golang.org/x/sys/unix"

	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/packet/route"
)

// topology is the kernel's links, addresses and routes, as far as they concern the ports.
type topology struct {
	links  []link        // by port
	routes []route.Route // lowest metric first; none where the kernel is asked for each
}

// link is the kernel's side of a port. Its index is 0 if there is none.
type link struct {
	index       int
	mac         config.MAC
	mtu         int
	up          bool
	addsVLANTag bool // it adds the port's VLAN tag itself
	addresses   []netip.Prefix
}

func (t *topology) hasLink(index int) bool {
	return slices.ContainsFunc(t.links, func(l link) bool { return l.index == index })
}

func readTopology(kernel *netlink.Handle, ports []Port) (t topology, err error) {
	links, err := kernel.LinkList()
	if err != nil {
		return t, fmt.Errorf("list interfaces: %w", err)
	}
	addresses, err := kernel.AddrList(nil, netlink.FAMILY_ALL)
	if err != nil {
		return t, fmt.Errorf("list addresses: %w", err)
	}
	for _, p := range ports {
		l := findLink(links, p)
		l.addresses = addressesOf(addresses, l.index)
		t.links = append(t.links, l)
	}
	return t, nil
}

// findLink returns the port's interface, or its sub-interface for the port's VLAN if there is one.
func findLink(all []netlink.Link, p Port) link {
	i := slices.IndexFunc(all, func(l netlink.Link) bool { return l.Attrs().Name == p.Link })
	if i < 0 {
		return link{}
	}
	onVLAN := func(l netlink.Link) bool {
		v, ok := l.(*netlink.Vlan)
		return ok && p.Config.VLAN != 0 && v.VlanId == int(p.Config.VLAN)
	}
	found, tags := all[i].Attrs(), onVLAN(all[i])
	for _, l := range all {
		if a := l.Attrs(); onVLAN(l) && a.ParentIndex == all[i].Attrs().Index && a.NetNsID < 0 {
			found, tags = a, false
		}
	}
	const up = unix.IFF_UP | unix.IFF_LOWER_UP
	return link{index: found.Index, mac: macOf(found.HardwareAddr), mtu: found.MTU, up: found.RawFlags&up == up, addsVLANTag: tags}
}

// addressesOf lists a link's usable addresses, with those that are short-lived or secondary last.
func addressesOf(all []netlink.Addr, index int) []netip.Prefix {
	var first, last []netip.Prefix
	for _, a := range all {
		if a.LinkIndex != index || a.IPNet == nil || a.Flags&(unix.IFA_F_TENTATIVE|unix.IFA_F_DADFAILED) != 0 {
			continue
		}
		if a.Flags&(unix.IFA_F_DEPRECATED|unix.IFA_F_TEMPORARY) == 0 {
			first = append(first, prefixOf(a.IPNet))
		} else {
			last = append(last, prefixOf(a.IPNet))
		}
	}
	return append(first, last...)
}

func addrOf(ip net.IP, family int) netip.Addr {
	addr, _ := netip.AddrFromSlice(ip)
	if family == unix.AF_INET {
		return addr.Unmap()
	}
	return addr
}

func prefixOf(n *net.IPNet) netip.Prefix {
	ones, bits := n.Mask.Size()
	if bits == 32 {
		return netip.PrefixFrom(addrOf(n.IP, unix.AF_INET), ones)
	}
	return netip.PrefixFrom(addrOf(n.IP, unix.AF_INET6), ones)
}

func (h *Host) logLinks(next []link) {
	for i, was := range h.topology.links {
		if port := zap.String("port", h.ports[i].Config.Name); was.up && !next[i].up {
			h.log.Warn("link is down", port)
		} else if !was.up && next[i].up {
			h.log.Info("link is up", port)
		}
	}
}
