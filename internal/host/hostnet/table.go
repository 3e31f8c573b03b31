package hostnet

import (
	"cmp"
	"net/netip"
	"slices"

	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/packet/route"
)

// buildTable builds a route table from the kernel's state. Settings in the config take precedence.
func buildTable(ports []Port, t topology, neighbors []*neighbor, d *demand) *route.Table {
	var b route.Builder
	if d != nil {
		b.SetAnswers(d.Answers)
	}
	configs := make([]config.Port, len(ports))
	for i, p := range ports {
		configs[i] = p.Config
		addPort(&b, p, t.links[i])
		for _, n := range neighbors {
			switch {
			case n.key.link != t.links[i].index || !n.known():
			case n.failed:
				b.SetFailed(i, n.key.addr, n.mac)
			default:
				b.SetMAC(i, n.key.addr, n.mac)
			}
		}
	}
	b.AddGateways(configs...)
	for _, r := range t.routes {
		if r, ok := withoutOverridden(r, ports); ok {
			b.AddRoute(r)
		}
	}
	return b.Build()
}

func addPort(b *route.Builder, p Port, l link) {
	port := route.Port{
		MAC:       cmp.Or(p.Config.MAC, l.mac, p.MAC),
		Addresses: p.Config.Addresses,
		MTU:       cmp.Or(p.Config.MTU, l.mtu),
		Down:      p.Link != "" && !l.up,
	}
	if l.mtu > 0 { // it may fall below the config's while weir runs
		port.MTU = min(port.MTU, l.mtu)
	}
	if !l.addsVLANTag {
		port.VLAN = p.Config.VLAN
	}
	if len(port.Addresses) == 0 {
		port.Addresses = l.addresses
	}
	i := b.AddPort(port)
	b.AddLocals(l.addresses)
	b.AddSubnets(i, p.Config.Addresses...)
	// Every link gets a link-local IPv6 address, which tells nothing of what is on it.
	addressed := slices.ContainsFunc(port.Addresses, func(a netip.Prefix) bool { return !a.Addr().IsLinkLocalUnicast() })
	if p.Link == "" || !addressed && !port.Down {
		b.AddLastResort(i)
	}
}

// withoutOverridden removes the parts of a kernel route that the config overrides, and reports whether
// anything is left.
func withoutOverridden(r route.Route, ports []Port) (route.Route, bool) {
	if len(r.Via) == 0 {
		return r, slices.ContainsFunc(ports, func(p Port) bool { return p.Link != "" && len(p.Config.Gateways) == 0 })
	}
	overridden := func(v route.Via) bool {
		return len(ports[v.Port].Config.Gateways) > 0 && (v.Gateway.IsValid() || r.Prefix.Bits() == 0)
	}
	if !slices.ContainsFunc(r.Via, func(v route.Via) bool { return !overridden(v) }) {
		return r, false
	}
	if slices.ContainsFunc(r.Via, overridden) {
		r.Via = slices.DeleteFunc(slices.Clone(r.Via), overridden)
	}
	if slices.ContainsFunc(r.Via, func(v route.Via) bool { return len(ports[v.Port].Config.Addresses) > 0 }) {
		r.Source = netip.Addr{}
	}
	return r, true
}
