package dpdk

import (
	"net/netip"
	"slices"
	"testing"

	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/packet/nic"
)

// Plans are made even for devices that are absent.
var twoNICs = []config.Port{{Name: "a", PCI: "ffff:ff:1f.6"}, {Name: "b", PCI: "ffff:ff:1f.7", MTU: 9000}}

func TestOnlyNeededOffloadsAreAskedFor(t *testing.T) {
	const ipv4, ipv6, everything = "192.0.2.11", "2001:db8::11", ^offloads(0)
	mixed := append(vdev("net_ring0"), twoNICs...)
	for _, c := range []struct {
		ports           []config.Port
		forward         config.Forward
		backend, driver string
		offered         offloads
		want            []string
	}{
		{twoNICs, config.GRE, ipv6, "net_i40e", everything, []string{"mbuf_fast_free"}},
		{twoNICs, config.GUE, ipv4, "net_i40e", everything, []string{"mbuf_fast_free"}},
		{twoNICs, config.GUE, ipv6, "net_i40e", everything, []string{"udp_cksum", "mbuf_fast_free"}},
		{twoNICs, config.VXLAN, ipv4, "net_ixgbe", udpChecksum, nil},
		{twoNICs, config.VXLAN, ipv6, "net_ixgbe", udpChecksum, []string{"udp_cksum"}},
		{twoNICs, config.VXLAN, ipv6, "net_ena", everything, []string{"mbuf_fast_free"}},
		{mixed, config.GUE, ipv6, "net_ice", everything, []string{"udp_cksum"}},
	} {
		services := []config.Service{{}, {Forward: c.forward, Backends: []config.Backend{{Address: netip.MustParseAddr(c.backend)}}}}
		p, _ := newPlan(Options{Ports: c.ports})
		if got := p.wantedOffloads(services).usable(c.driver, c.offered).names(); !slices.Equal(got, c.want) {
			t.Errorf("%d ports, %s to %s on %s: got %q, want %q", len(c.ports), c.forward, c.backend, c.driver, got, c.want)
		}
	}
}

func TestSharedPoolOutlastsFullRings(t *testing.T) {
	for ports := 1; ports <= 8; ports++ {
		p, _ := newPlan(Options{Ports: slices.Repeat(twoNICs[1:], ports)})
		// The lcore holds a burst received, one to free and one for each port. A driver stages another.
		held := ports*(2*descriptors+2*nic.Burst) + 2*nic.Burst
		if p.shared.count < held+minMbufs || p.shared.frame < 9000+l2Overhead || p.memory() < p.shared.bytes() {
			t.Errorf("%d ports can hold %d mbufs, and get %+v in %d bytes", ports, held, p.shared, p.memory())
		}
	}
}

func TestStatusNamesTheDriver(t *testing.T) {
	inSubprocess(t, nil, func() {
		got := start(t, Options{Ports: vdev("net_ring0")}).Ports[0].Status().Driver
		if got.Name != "net_ring" || got.RxBurstMode+got.TxBurstMode != "" || got.Offloads != nil {
			t.Errorf("got %+v, want net_ring, which reports no burst modes, without offloads", got)
		}
	})
}
