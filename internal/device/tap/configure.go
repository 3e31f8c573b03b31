package tap

import (
	"fmt"
	"net"
	"net/netip"
	"slices"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/weir-lb/weir/config"
)

// fallbackMetric plus the interface's index is the metric of its default routes, so the host's own win.
const fallbackMetric = 1 << 30

// Configure sets the port's addresses and gateways on the interface, replacing those of the last call. It
// leaves alone what others have added.
func (d *Device) Configure(p config.Port) error {
	if slices.Equal(p.Addresses, d.applied.Addresses) && slices.Equal(p.Gateways, d.applied.Gateways) {
		return nil
	}
	d.withdraw(p)
	d.applied = p
	for _, a := range p.Addresses {
		if err := netlink.AddrReplace(d.link, address(a)); err != nil {
			return fmt.Errorf("add the address %s to %s: %w", a, d.Name(), err)
		}
	}
	for _, g := range p.Gateways {
		if g.MAC == (config.MAC{}) {
			continue
		}
		if err := netlink.NeighSet(d.neighbor(g)); err != nil {
			return fmt.Errorf("set the mac of gateway %s on %s: %w", g.Address, d.Name(), err)
		}
	}
	for _, r := range d.defaultRoutes(p.Gateways) {
		if err := netlink.RouteReplace(r); err != nil {
			return fmt.Errorf("route %s through the gateways on %s: %w", r.Dst, d.Name(), err)
		}
	}
	return nil
}

// withdraw removes what next no longer has. Any of it may be gone already.
func (d *Device) withdraw(next config.Port) {
	if !slices.Equal(next.Gateways, d.applied.Gateways) {
		for _, r := range d.defaultRoutes(d.applied.Gateways) {
			_ = netlink.RouteDel(r)
		}
	}
	for _, g := range d.applied.Gateways {
		if g.MAC != (config.MAC{}) && !slices.Contains(next.Gateways, g) {
			_ = netlink.NeighDel(d.neighbor(g))
		}
	}
	for _, a := range d.applied.Addresses {
		if !slices.Contains(next.Addresses, a) {
			_ = netlink.AddrDel(d.link, address(a))
		}
	}
}

func address(p netip.Prefix) *netlink.Addr {
	return &netlink.Addr{IPNet: network(p), Flags: unix.IFA_F_NODAD}
}

func network(p netip.Prefix) *net.IPNet {
	return &net.IPNet{IP: p.Addr().AsSlice(), Mask: net.CIDRMask(p.Bits(), p.Addr().BitLen())}
}

func (d *Device) neighbor(g config.Gateway) *netlink.Neigh {
	return &netlink.Neigh{LinkIndex: d.link.Attrs().Index, IP: g.Address.AsSlice(), HardwareAddr: g.MAC[:], State: netlink.NUD_PERMANENT}
}

// defaultRoutes has a route for each family with a gateway in use.
func (d *Device) defaultRoutes(gateways []config.Gateway) (routes []*netlink.Route) {
	index := d.link.Attrs().Index
	for _, everywhere := range []netip.Addr{netip.IPv4Unspecified(), netip.IPv6Unspecified()} {
		r := &netlink.Route{Dst: network(netip.PrefixFrom(everywhere, 0)), Priority: fallbackMetric + index}
		for _, g := range gateways {
			if g.Weight > 0 && g.Address.Is4() == everywhere.Is4() {
				r.MultiPath = append(r.MultiPath, &netlink.NexthopInfo{LinkIndex: index, Gw: g.Address.AsSlice(), Flags: unix.RTNH_F_ONLINK})
			}
		}
		if len(r.MultiPath) > 0 {
			routes = append(routes, r)
		}
	}
	return routes
}
