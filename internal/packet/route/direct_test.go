package route_test

import (
	"net/netip"
	"testing"

	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/packet/route"
)

func TestDirectAvoidsGateways(t *testing.T) {
	table := route.Offline(config.Port{
		Addresses: []netip.Prefix{netip.MustParsePrefix("192.0.2.2/24")},
		Gateways:  []config.Gateway{{Address: netip.MustParseAddr("198.51.100.254"), Weight: 1}},
	})
	for dst, want := range map[string]route.Outcome{
		"192.0.2.11":     route.Single,
		"198.51.100.254": route.Single, // the gateway itself
		"203.0.113.11":   route.NoRoute,
		"2001:db8::11":   route.Single, // the port has no IPv6 subnet to judge by
	} {
		addr := netip.MustParseAddr(dst)
		own, _ := route.Offline(config.Port{}).Next(addr, 0)
		if hop, got := table.Direct(addr); got != want || got == route.Single && hop.MAC != own.MAC {
			t.Errorf("%s: outcome %d with MAC %x, want %d with %x", dst, got, hop.MAC, want, own.MAC)
		}
	}
}
