package route

import (
	"math"
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"

	"github.com/weir-lb/weir/config"
)

var addr, prefix = netip.MustParseAddr, netip.MustParsePrefix

func mac(n byte) [6]byte { return [6]byte{2, 0, 0, 0, 0, n} }

func gateway(n byte) netip.Addr { return netip.AddrFrom4([4]byte{192, 0, 2, n}) }

func via(port int, gateway string) []Via { return []Via{{port, addr(gateway), 1}} }

// network has one port with a subnet of each family, and a second that is down.
func network() *Builder {
	var b Builder
	own := []netip.Prefix{prefix("fe80::2/64"), prefix("10.0.0.2/24"), prefix("192.0.2.2/24"), prefix("2001:db8::2/64")}
	b.AddSubnets(b.AddPort(Port{Addresses: own}), own...)
	b.AddPort(Port{Down: true, MTU: 9000})
	b.SetMAC(0, gateway(1), mac(1))
	b.SetMAC(0, addr("fe80::1"), mac(6))
	b.SetMAC(1, gateway(7), mac(7))
	b.SetFailed(0, gateway(8), mac(8))
	return &b
}

func TestNext(t *testing.T) {
	far, far6 := prefix("203.0.113.0/24"), prefix("2001:db8:1::/48")
	own, own6 := addr("192.0.2.2"), addr("2001:db8::2")
	to := func(vias ...[]Via) (routes []Route) {
		for _, v := range vias {
			routes = append(routes, Route{Prefix: far, Via: v})
		}
		return routes
	}
	good, silent, dead, down := via(0, "192.0.2.1"), via(0, "192.0.2.9"), via(0, "192.0.2.8"), via(1, "192.0.2.7")
	for _, c := range []struct {
		name, dst string
		routes    []Route
		hop       Hop
		outcome   Outcome
	}{
		{"on link", "192.0.2.1", nil, Hop{0, mac(1), 1500, own}, Single},
		{"on link, unknown", "2001:db8::9", nil, Hop{MTU: 1500, Source: own6}, Unresolved},
		{"on link, failed", "192.0.2.8", nil, Hop{0, mac(8), 1500, own}, Single},
		{"link-local", "fe80::1", nil, Hop{0, mac(6), 1500, addr("fe80::2")}, Single},
		{"no route", "203.0.113.1", nil, Hop{}, NoRoute},
		{"mapped is IPv6", "::ffff:192.0.2.1", nil, Hop{}, NoRoute},
		{"gateway", "203.0.113.1", to(good), Hop{0, mac(1), 1500, own}, Single},
		{"gateway of the other family", "203.0.113.1", to(via(0, "fe80::1")), Hop{0, mac(6), 1500, addr("10.0.0.2")}, Single},
		{"link-local gateway", "2001:db8:1::1", []Route{{Prefix: far6, Via: via(0, "fe80::1")}}, Hop{0, mac(6), 1500, own6}, Single},
		{"MTU and source", "203.0.113.1", []Route{{far, good, 1400, gateway(3)}}, Hop{0, mac(1), 1400, gateway(3)}, Single},
		{"MTU above the port's", "203.0.113.1", []Route{{Prefix: far, Via: good, MTU: 9000}}, Hop{0, mac(1), 1500, own}, Single},
		{"unknown gateway", "203.0.113.1", to(silent, nil, good), Hop{MTU: 1500, Source: own}, Unresolved},
		{"blackhole", "203.0.113.1", to(nil, good), Hop{}, NoRoute},
		{"backup route", "203.0.113.1", to(down, dead, silent, good), Hop{0, mac(1), 1500, own}, Single},
		{"one usable of four", "203.0.113.1", to(slices.Concat(down, dead, silent, good)), Hop{0, mac(1), 1500, own}, Single},
		{"failed beats unknown", "203.0.113.1", to(slices.Concat(silent, dead)), Hop{0, mac(8), 1500, own}, Single},
		{"only a port that is down", "203.0.113.1", to(down), Hop{Port: 1, MAC: mac(7), MTU: 9000}, Single},
		{"listed twice", "203.0.113.1", to(slices.Concat(good, good)), Hop{0, mac(1), 1500, own}, Single},
		{"all drained", "203.0.113.1", to([]Via{{0, gateway(1), 0}}), Hop{}, NoRoute},
	} {
		b := network()
		for _, r := range c.routes {
			b.AddRoute(r)
		}
		if hop, outcome := b.Build().Next(addr(c.dst), 1); hop != c.hop || outcome != c.outcome {
			t.Errorf("%s: got %v, %d; want %v, %d", c.name, hop, outcome, c.hop, c.outcome)
		}
	}
}

func TestLastResort(t *testing.T) {
	b := network()
	b.AddLastResort(1)
	b.AddRoute(Route{Prefix: prefix("203.0.113.0/24")})
	b.AddRoute(Route{Prefix: Default6, Via: via(0, "fe80::9")})
	table := b.Build()
	for dst, want := range map[string][2]int{
		"198.51.100.1": {1, int(Unresolved)}, "203.0.113.1": {0, int(NoRoute)}, "2001:db8:1::1": {0, int(Unresolved)},
	} {
		if hop, outcome := table.Next(addr(dst), 0); [2]int{hop.Port, int(outcome)} != want {
			t.Errorf("%s: got port %d, outcome %d; want %v", dst, hop.Port, outcome, want)
		}
	}
	if _, outcome := table.Next(netip.Addr{}, 0); outcome != NoRoute {
		t.Errorf("the invalid address has outcome %d", outcome)
	}
	if !table.Local(addr("2001:db8::2")) || !table.Local(gateway(2)) || table.Local(gateway(1)) {
		t.Error("Local is not the ports' addresses")
	}
}

func TestLongestPrefixAgainstAScan(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	// Few distinct bytes make prefixes nest, touch, and reach both ends of the space.
	draw := func() netip.Addr {
		b := make([]byte, 4+12*random.IntN(2))
		fill := byte(255 * random.IntN(2))
		for i := range b {
			b[i] = fill
		}
		b[random.IntN(len(b))] = []byte{0, 1, 127, 128, 254, 255}[random.IntN(6)]
		a, _ := netip.AddrFromSlice(b)
		return a
	}
	for range 200 {
		var b Builder
		b.AddPort(Port{})
		for i := range random.IntN(60) {
			a := draw()
			b.AddRoute(Route{Prefix: netip.PrefixFrom(a, random.IntN(a.BitLen()+1)), Via: []Via{{Weight: 1}}, MTU: i + 1})
		}
		table := b.Build()
		for range 200 {
			dst, want := draw(), Route{}
			for _, r := range b.routes {
				if r.Prefix.Contains(dst) && r.Prefix.Bits() > want.Prefix.Bits() {
					want = r
				}
			}
			if hop, _ := table.Next(dst, 0); hop.MTU != want.MTU {
				t.Fatalf("%v took route %d, want %d (%v)", dst, hop.MTU, want.MTU, want.Prefix)
			}
		}
	}
}

// multipath has a default route over gateways 101, 102 and so on.
func multipath(weights ...float64) *Builder {
	b, r := network(), Route{Prefix: Default4}
	for i, w := range weights {
		n := byte(101 + i)
		r.Via = append(r.Via, Via{0, gateway(n), w})
		b.SetMAC(0, gateway(n), mac(n))
	}
	b.AddRoute(r)
	return b
}

func TestChangingAGatewayMovesOnlyItsFlows(t *testing.T) {
	lost := multipath(1, 2, 1)
	lost.SetFailed(0, gateway(102), mac(102))
	before := multipath(1, 2, 1).Build()
	for name, c := range map[string]struct {
		after *Builder
		moved float64
	}{"lost": {lost, 0.5}, "drained": {multipath(1, 0, 1), 0.5}, "heavier": {multipath(1, 6, 1), 0.25}} {
		const flows = 50_000
		after, moved := c.after.Build(), 0.0
		for flow := range uint64(flows) {
			x, _ := before.Next(addr("203.0.113.1"), flow)
			y, outcome := after.Next(addr("203.0.113.1"), flow)
			if outcome != Multipath || x != y && x.MAC != mac(102) && y.MAC != mac(102) {
				t.Fatalf("%s: flow %d went from %v to %v, outcome %d", name, flow, x, y, outcome)
			}
			if x != y {
				moved += 1.0 / flows
			}
		}
		if math.Abs(moved-c.moved) > 0.01 {
			t.Errorf("%s: %.3f of flows moved, want %.3f", name, moved, c.moved)
		}
		if n := len(after.AppendNeighbors(nil, addr("203.0.113.1"))); n != 3 || len(after.Gateways()) != 3 {
			t.Errorf("%s: %d neighbours and %d gateways, want 3", name, n, len(after.Gateways()))
		}
	}
}

func TestOffline(t *testing.T) {
	bare := Offline(config.Port{Interface: "eth1"})
	routed := Offline(config.Port{
		MTU: 9000, Addresses: []netip.Prefix{prefix("192.0.2.3/24")},
		Gateways: []config.Gateway{{Address: gateway(1), Weight: 1, MAC: mac(1)}},
	})
	for _, c := range []struct {
		table *Table
		dst   string
		want  Hop
	}{
		{bare, "203.0.113.1", Hop{0, [6]byte{2, 4, 203, 0, 113, 1}, 1500, gateway(2)}},
		{bare, "2001:db8::b", Hop{0, syntheticMAC(addr("2001:db8::b")), 1500, addr("2001:db8::2")}},
		{routed, "192.0.2.11", Hop{0, [6]byte{2, 4, 192, 0, 2, 11}, 9000, gateway(3)}},
		{routed, "203.0.113.1", Hop{0, mac(1), 9000, gateway(3)}},
		{routed, "2001:db8::b", Hop{0, mac(1), 9000, addr("2001:db8::2")}},
	} {
		if hop, outcome := c.table.Next(addr(c.dst), 0); hop != c.want || outcome != Single {
			t.Errorf("%s: got %v, %d; want %v", c.dst, hop, outcome, c.want)
		}
	}
	if x, y := syntheticMAC(addr("2001:db8::b")), syntheticMAC(addr("2001:db8::c")); x == y || x[0]&3 != 2 || bare.Ports[0].MAC[0]&3 != 2 {
		t.Errorf("made-up MACs %x, %x and %x must differ and be local unicast", x, y, bare.Ports[0].MAC)
	}
}

func TestNextDoesNotAllocate(t *testing.T) {
	for _, table := range []*Table{multipath(1, 2, 3).Build(), Offline(config.Port{})} {
		for _, dst := range []netip.Addr{gateway(1), addr("203.0.113.1"), addr("2001:db8::9")} {
			if n := testing.AllocsPerRun(100, func() { table.Next(dst, 1); table.Local(dst) }); n != 0 {
				t.Errorf("%v: %v allocations", dst, n)
			}
		}
	}
}

func BenchmarkNext(b *testing.B) {
	for _, c := range []struct {
		name, dst string
		table     *Table
	}{
		{"on-link", "192.0.2.101", multipath(1).Build()},
		{"gateway", "203.0.113.1", multipath(1).Build()},
		{"multipath", "203.0.113.1", multipath(1, 1, 2, 2).Build()},
	} {
		b.Run(c.name, func(b *testing.B) {
			dst := addr(c.dst)
			for flow := uint64(0); b.Loop(); flow++ {
				c.table.Next(dst, flow)
			}
		})
	}
}
