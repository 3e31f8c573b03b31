package dataplane_test

import (
	"net/netip"
	"strings"
	"testing"

	"github.com/gopacket/gopacket/layers"

	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/packet/nic"
	"github.com/weir-lb/weir/internal/packet/route"
)

// gateways is a network whose gateway i has the address of backend i.
func gateways(f *family, weights ...float64) func(*route.Builder) {
	return func(b *route.Builder) {
		var port config.Port
		for i, w := range weights {
			port.Gateways = append(port.Gateways, gateway(f.backend(i), w))
		}
		b.AddGateways(port)
	}
}

func TestWeightedGateways(t *testing.T) {
	for _, f := range families {
		for _, mode := range []config.Forward{config.GUE, config.NAT} {
			t.Run(f.name+"/"+string(mode), func(t *testing.T) {
				p, remote := path{mode, f, f}, withLastByte(f.client, 99)
				r := newRig(t, setup{services: strings.ReplaceAll(p.services(), p.backend().String(), remote.String()), network: gateways(f, 1, 1, 2)})
				flows := manyFlows(f.tcp(), 600)
				if mode == config.NAT {
					for i := range 300 {
						flows[i].dst = at(remote, 8080)
						flows[i] = flows[i].reply()
					}
				}
				packets := ips(flows)
				first := r.placeIP(packets)
				wantShares(t, first[:300], 0.25, 0.25, 0.5)
				wantShares(t, first[300:], 0.25, 0.25, 0.5)

				r.route(gateways(f, 1, 5, 2))
				after := r.placeIP(packets)
				wantMovesOnly(t, first, after, 1)
				wantShares(t, after, 1./8, 5./8, 2./8)

				r.route(func(b *route.Builder) {
					gateways(f, 1, 1, 2)(b)
					b.SetFailed(0, f.backend(0), macOf(f.backend(0)))
				})
				after = r.placeIP(packets)
				wantMovesOnly(t, first, after, 0)
				wantShares(t, after, 0, 1./3, 2./3)

				r.route(r.network)
				wantPicks(t, r.placeIP(packets), first)
			})
		}
	}
}

func TestBackendFollowsItsMAC(t *testing.T) {
	eachFamily(t, config.IPIP, setup{network: unresolved}, func(t *testing.T, r *rig, p path) {
		in := p.inner.tcp()
		reachable := func() bool { return r.plane.Status().Services[0].Backends[0].Reachable }
		if r.wantDropped(r.send(in.ip()), "no_neighbor"); reachable() {
			t.Error("reachable without a MAC")
		}
		r.route(func(b *route.Builder) { b.SetMAC(0, p.backend(), secondMAC) })
		if got := [6]byte(r.only(r.send(in.ip()))); got != secondMAC || !reachable() {
			t.Errorf("sent to %x, and reachable is %v", got, reachable())
		}
		r.route(nil)
		r.wantForwarded(p, in)
	})
}

func TestMACInTheConfigWins(t *testing.T) {
	r := newRig(t, setup{services: `- {name: s, vip: 198.51.100.1, port: 80, backends: [{address: 203.0.113.99, mac: "02:00:00:00:00:03"}]}`})
	ip := ipv4.tcp().ip()
	for _, network := range []func(*route.Builder){nil, unresolved, func(*route.Builder) {}} {
		r.route(network)
		wantFrame(t, r.only(r.send(ip)), r.outbound(secondMAC, ip))
	}
}

func TestDSRBackendBehindAGateway(t *testing.T) {
	for _, f := range families {
		t.Run(f.name, func(t *testing.T) {
			p, remote := path{config.DSR, f, f}, withLastByte(f.client, 99)
			r := newRig(t, setup{services: strings.ReplaceAll(p.services(), p.backend().String(), remote.String()), network: gateways(f, 1)})
			if r.wantDropped(r.send(f.tcp().ip()), "no_route"); r.plane.Status().Services[0].Backends[0].Reachable {
				t.Error("reachable through a gateway")
			}
		})
	}
}

// behindSecondPort has the IPv4 backend on the second port, which has no address.
func behindSecondPort(b *route.Builder) {
	b.AddGateways(config.Port{Gateways: []config.Gateway{gateway(ipv4.gateway, 1)}})
	b.AddSubnets(1, netip.PrefixFrom(ipv4.backend(0), 32))
	b.SetMAC(1, ipv4.backend(0), macOf(ipv4.backend(0)))
}

func TestTwoPorts(t *testing.T) {
	p, in := path{config.NAT, ipv4, ipv4}, ipv4.tcp()
	r, mac := newRig(t, setup{services: p.services(), second: &nic.Traits{}, network: behindSecondPort}), macOf(p.backend())
	r.load(1, ethernet(secondMAC, mac, 0, layers.EthernetTypeIPv4, p.delivered(in).reply().ip()))
	r.load(1, inbound(0, in.ip()))
	out := r.send(in.ip())
	r.wantCount(out, 2)
	r.wantDrops(counts{"not_for_us": 1})
	want := [][]byte{r.outbound(macOf(ipv4.gateway), in.reply().ip()), ethernet(mac, secondMAC, 0, layers.EthernetTypeIPv4, p.delivered(in).ip())}
	for _, o := range out {
		wantFrame(t, o.frame, want[o.port])
	}
}
