package hostnet

import (
	"fmt"
	"math"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"github.com/vishvananda/netlink"
	"go.uber.org/zap"

	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/packet/route"
)

func TestRoutesAreFollowed(t *testing.T) {
	bothFamilies(t, func(r *rig, f family) {
		a, b := r.peers[0], r.peers[1]
		ip := func(format string, args ...any) { r.must(r.self.IP(fmt.Sprintf(format, args...))) }
		r.awaitOutcome(f.far, route.NoRoute)
		ip("route add %s via %s metric 20", f.net, a.Address(f.far))
		r.awaitHop(f.far, r.mac(a))
		ip("route add %s via %s table 7", f.far, a.Address(f.far))
		ip("route add %s dev lo", f.far)
		ip("route add %s via %s metric 10 mtu 1400", f.net, b.Address(f.far))
		if hop := r.awaitHop(f.far, r.mac(b)); hop.MTU != 1400 || hop.Source != r.self.Address(f.far) {
			r.Errorf("got %v", hop)
		}
		for _, kind := range []string{"blackhole", "unreachable"} {
			ip("route add %s %s metric 5", kind, f.net)
			r.awaitOutcome(f.far, route.NoRoute)
			ip("route del %s %s metric 5", kind, f.net)
			r.awaitHop(f.far, r.mac(b))
		}
		ip("route del %s metric 10", f.net)
		r.awaitHop(f.far, r.mac(a))
	})
}

func TestIPv4RouteOverAnIPv6Gateway(t *testing.T) {
	r := newRig(t)
	r.must(r.self.IP("address add 198.51.100.7/32 dev lo", fmt.Sprintf("route add 0.0.0.0/0 src 198.51.100.7 via inet6 %s", r.peers[0].IPv6)))
	if hop := r.awaitHop(v4.far, r.mac(r.peers[0])); hop.Source != addr("198.51.100.7") {
		t.Errorf("got %v", hop)
	}
}

// awaitShares waits until the peers have these shares of flows, and checks that only the first peer's flows have moved.
func (r *rig) awaitShares(dst netip.Addr, before [][6]byte, shares ...float64) (after [][6]byte) {
	r.Helper()
	macs := [][6]byte{r.mac(r.peers[0]), r.mac(r.peers[1]), r.mac(r.peers[2])}
	r.await(fmt.Sprint("shares of ", shares), func() bool {
		var counts map[[6]byte]int
		after, counts = r.spread(dst)
		return slices.EqualFunc(macs, shares, func(mac [6]byte, share float64) bool {
			return math.Abs(float64(counts[mac])/float64(len(after))-share) < 0.03
		})
	})
	for flow, was := range before {
		if now := after[flow]; now != was && now != macs[0] && was != macs[0] {
			r.Fatalf("flow %d moved between gateways that did not change", flow)
		}
	}
	return after
}

func TestMultipathMovesOnlyTheChangedGatewaysFlows(t *testing.T) {
	bothFamilies(t, func(r *rig, f family) {
		setWeight := func(w int) {
			r.must(r.self.IP(fmt.Sprintf("route replace %s nexthop via %s weight %d nexthop via %s nexthop via %s",
				f.net, r.peers[0].Address(f.far), w, r.peers[1].Address(f.far), r.peers[2].Address(f.far))))
		}
		setWeight(2)
		first := r.awaitShares(f.far, nil, 0.5, 0.25, 0.25)
		setWeight(6)
		heavy := r.awaitShares(f.far, first, 0.75, 0.125, 0.125)

		own := fmt.Sprintf("%s/24", r.peers[0].IPv4)
		if f.far.Is6() {
			own = fmt.Sprintf("%s/64", r.peers[0].IPv6)
		}
		r.must(r.peers[0].IP("address del " + own + " dev eth1"))
		lost := r.awaitShares(f.far, heavy, 0, 0.5, 0.5)
		r.must(r.peers[0].IP("address add " + own + " dev eth1"))
		if back := r.awaitShares(f.far, lost, 0.75, 0.125, 0.125); !slices.Equal(back, heavy) {
			r.Error("flows did not return to where they were")
		}
	})
}

func TestConfigOverridesTheKernel(t *testing.T) {
	r := newRig(t)
	r.must(r.self.IP(fmt.Sprintf("route add %s via %s", v4.net, r.peers[2].IPv4)))
	p := config.Port{
		MAC: config.MAC{2, 0, 0, 0, 0, 1}, MTU: 1300, VLAN: 7, Addresses: []netip.Prefix{prefix("192.0.2.200/24")},
		Gateways: []config.Gateway{{Address: r.peers[0].IPv4, Weight: 3}, {Address: r.peers[1].IPv4, Weight: 1}},
	}
	r.use(p, v4.far, r.peers[2].IPv4)
	shared := r.awaitShares(v4.far, nil, 0.75, 0.25, 0)
	table := r.latest.Load()
	if port := table.Ports[0]; port.MAC != p.MAC || port.VLAN != 7 || !table.Local(r.self.IPv4) || !table.Local(addr("192.0.2.200")) {
		t.Errorf("got %+v", port)
	}
	if hop := r.awaitHop(r.peers[2].IPv4, r.mac(r.peers[2])); hop.MTU != 1300 || hop.Source != addr("192.0.2.200") {
		t.Errorf("got %v", hop)
	}
	p.Gateways = []config.Gateway{{Address: r.peers[0].IPv4}, p.Gateways[1]}
	r.use(p)
	r.awaitShares(v4.far, shared, 0, 1, 0)
	p.Gateways = []config.Gateway{{Address: r.peers[1].IPv4, Weight: 1, MAC: config.MAC{2, 0, 0, 0, 0, 9}}}
	r.use(p, v4.far)
	r.awaitHop(v4.far, p.Gateways[0].MAC)
	r.use(config.Port{}, v4.far)
	r.awaitHop(v4.far, r.mac(r.peers[2]))
}

func TestLinkChanges(t *testing.T) {
	r := newRig(t)
	backend := r.peers[0].IPv4
	r.must(r.self.IP("route add default via " + backend.String()))
	r.use(config.Port{}, backend, v4.far)
	r.must(r.self.IP("link set eth1 down"))
	r.await("the link to go down", func() bool { return r.latest.Load().Ports[0].Down })
	r.awaitOutcome(v4.far, route.NoRoute)
	r.must(r.self.IP("link set eth1 address 02:00:00:00:00:42 mtu 1400 up"))
	r.awaitHop(backend, r.mac(r.peers[0]))
	r.await("the link's new settings", func() bool {
		p := r.latest.Load().Ports[0]
		return !p.Down && p.MTU == 1400 && p.MAC == [6]byte{2, 0, 0, 0, 0, 0x42}
	})
	// With no address at all, everything is taken to be on the link.
	r.must(r.self.IP("address flush dev eth1 scope global"))
	r.awaitOutcome(v4.far, route.Unresolved)
	r.use(config.Port{}, r.peers[1].IPv4)
}

func TestPortWithoutAKernelSide(t *testing.T) {
	var table *route.Table
	h, err := Start([]Port{{MAC: [6]byte{2, 0, 0, 0, 0, 1}}}, func(t *route.Table) { table = t }, zap.NewNop())
	if err != nil {
		t.Fatal(err)
	}
	left := h.Update(t.Context(), []config.Port{{Addresses: []netip.Prefix{prefix("192.0.2.2/24")}}}, []netip.Addr{v4.far})
	h.Stop()
	h.Stop()
	hop, outcome := table.Next(v4.far, 0)
	if want := (route.Hop{MTU: 1500, Source: addr("192.0.2.2")}); hop != want || outcome != route.Unresolved || len(left) != 1 {
		t.Errorf("got %v, %d and unresolved %v", hop, outcome, left)
	}
	if p := table.Ports[0]; p.Down || p.MAC[5] != 1 {
		t.Errorf("got %+v", p)
	}
}

func TestMissingInterfaceIsNamed(t *testing.T) {
	_, err := Start([]Port{{Link: "no such link"}}, func(*route.Table) { t.Error("published") }, zap.NewNop())
	if err == nil || !strings.Contains(err.Error(), `"no such link"`) {
		t.Errorf("got %v", err)
	}
}

// Not every kernel has 802.1Q, so the links are made up.
func TestVLANs(t *testing.T) {
	links := []netlink.Link{
		&netlink.Device{LinkAttrs: netlink.LinkAttrs{Index: 2, Name: "eth1", NetNsID: -1}},
		&netlink.Vlan{LinkAttrs: netlink.LinkAttrs{Index: 3, Name: "eth1.100", ParentIndex: 2, NetNsID: -1}, VlanId: 100},
		&netlink.Vlan{LinkAttrs: netlink.LinkAttrs{Index: 4, Name: "eth2.200", ParentIndex: 9, NetNsID: -1}, VlanId: 200},
	}
	for _, c := range []struct {
		link      string
		vlan, tag uint16
		index     int
	}{{"eth1", 0, 0, 2}, {"eth1", 100, 100, 3}, {"eth1", 200, 200, 2}, {"eth1.100", 0, 0, 3}, {"eth1.100", 100, 0, 3}} {
		p := Port{Link: c.link, Config: config.Port{VLAN: c.vlan}}
		l := findLink(links, p)
		if tag := buildTable([]Port{p}, topology{links: []link{l}}, nil, nil).Ports[0].VLAN; l.index != c.index || tag != c.tag {
			t.Errorf("%+v: got link %d and tag %d", c, l.index, tag)
		}
	}
}
