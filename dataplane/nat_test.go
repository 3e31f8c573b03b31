package dataplane_test

import (
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/packet/nic"
	"github.com/weir-lb/weir/internal/packet/route"
)

// wantRouted checks that the output is these IP packets, on their way through the gateway.
func (r *rig) wantRouted(f *family, out []output, packets ...[]byte) {
	r.t.Helper()
	r.wantCount(out, len(packets))
	for i, ip := range packets {
		wantFrame(r.t, out[i].frame, r.outbound(macOf(f.gateway), ip))
	}
}

func TestNATReplies(t *testing.T) {
	for _, vlan := range []uint16{0, 100} {
		eachFamily(t, config.NAT, setup{vlan: vlan}, func(_ *testing.T, r *rig, p path) {
			for i, in := range p.inner.both() {
				in.class, in.id = 0xba, uint16(i)
				for _, in.extended = range []bool{false, true} {
					r.wantRouted(p.inner, r.send(p.delivered(in).reply().ip()), in.reply().ip())
				}
				in.extended = false
				pieces, want := p.delivered(in).reply().sized(200).fragments(64), in.reply().sized(200).fragments(64)
				r.wantRouted(p.inner, r.send(pieces[1], pieces[0], pieces[2]), want...)
			}
		})
	}
}

func TestNATLeavesOtherTrafficOfABackend(t *testing.T) {
	eachFamily(t, config.NAT, setup{traits: nic.Traits{Kernel: nic.SharedKernel}}, func(t *testing.T, r *rig, p path) {
		reply := p.delivered(p.inner.tcp()).reply()
		probe := reply
		probe.dst = netip.AddrPortFrom(p.inner.own, 40000)
		r.wantCount(r.send(probe.ip(), reply.fromPort(8079).ip(), reply.fromPort(8081).ip(), reply.fromPort(80).ip()), 0)
		if got := r.plane.Status().Packets.ToKernel; got != 4 {
			t.Errorf("the kernel has %d of 4 packets", got)
		}
	})
}

func TestNATTellsServicesApartByTheReply(t *testing.T) {
	r := newRig(t, setup{services: `
- {name: a, vip: 198.51.100.1, port: 8000-8100, forward: nat, backends: [{address: 192.0.2.11}]}
- {name: b, vip: 198.51.100.2, port: 80, forward: nat, backends: [{address: 192.0.2.11, port: 7999}]}
- {name: c, vip: 198.51.100.3, port: any, protocol: udp, forward: nat, backends: [{address: 192.0.2.11}]}`})
	for _, c := range []struct {
		udp          bool
		vip, backend string
	}{
		{false, "198.51.100.1:8000", "192.0.2.11:8000"},
		{false, "198.51.100.1:8100", "192.0.2.11:8100"},
		{false, "198.51.100.2:80", "192.0.2.11:7999"},
		{true, "198.51.100.3:8000", "192.0.2.11:8000"},
	} {
		in, out := ipv4.packet(c.udp), ipv4.packet(c.udp)
		in.dst, out.dst = netip.MustParseAddrPort(c.vip), netip.MustParseAddrPort(c.backend)
		r.wantOutput(path{config.NAT, ipv4, ipv4}, r.only(r.send(in.ip())), out.ip())
		r.wantRouted(ipv4, r.send(out.reply().ip()), in.reply().ip())
	}
}

func TestNATAndZeroChecksums(t *testing.T) {
	p := path{config.NAT, ipv4, ipv4}
	r, in := newRig(t, setup{services: p.services()}), ipv4.udp()
	r.wantOutput(p, r.only(r.send(patched(in.ip(), 26, 0, 0))), patched(p.delivered(in).ip(), 26, 0, 0))

	// A payload that holds the checksum makes that come out as 0, which UDP sends as 0xffff.
	in.payload = []byte{0, 0}
	in.payload = p.delivered(in).ip()[26:28]
	r.wantOutput(p, r.only(r.send(in.ip())), patched(p.delivered(in).ip(), 26, 0xff, 0xff))
}

func TestNATErrorsTowardsTheClient(t *testing.T) {
	eachFamily(t, config.NAT, setup{}, func(_ *testing.T, r *rig, p path) {
		f := p.inner
		for _, in := range f.both() {
			// The address of a router in front of the backend stays hidden too.
			for _, from := range []netip.Addr{p.backend(), f.gateway} {
				for _, n := range []int{f.header + 4, f.header + 8, len(in.ip())} {
					r.wantRouted(f, r.send(tooBig(from, f.client, 1300, p.delivered(in).ip()[:n])), tooBig(f.vip, f.client, 1300, in.ip()[:n]))
				}
			}
		}
	})
}

func TestNATDoesNotRepairABadICMPChecksum(t *testing.T) {
	eachFamily(t, config.NAT, setup{}, func(_ *testing.T, r *rig, p path) {
		f, in := p.inner, p.inner.tcp()
		for _, ip := range [][]byte{tooBig(f.router, f.vip, 1300, in.reply().ip()), tooBig(p.backend(), f.client, 1300, p.delivered(in).ip())} {
			r.wantDropped(r.send(patched(ip, len(ip)-1, 0xee)), "malformed")
		}
	})
}

// unresolved is a network in which no MAC is known.
func unresolved(b *route.Builder) {
	b.AddGateways(config.Port{Gateways: []config.Gateway{{Address: ipv4.gateway, Weight: 1}, {Address: ipv6.gateway, Weight: 1}}})
}

func TestNATRepliesWaitForTheirNextHop(t *testing.T) {
	eachFamily(t, config.NAT, setup{network: unresolved}, func(t *testing.T, r *rig, p path) {
		f, in := p.inner, p.inner.udp().sized(200)
		replies := append(p.delivered(in).reply().fragments(96), p.delivered(in).reply().ip(), tooBig(p.backend(), f.client, 1300, p.delivered(in).ip()))
		r.wantCount(r.send(replies...), 0)
		var wanted []netip.Addr
		r.plane.Unresolved(func(a netip.Addr) { wanted = append(wanted, a) })
		if !slices.Equal(slices.Compact(wanted), []netip.Addr{f.client}) {
			t.Errorf("next hops are wanted for %v", wanted)
		}
		r.route(unresolved)
		r.wantCount(r.wait(900*time.Millisecond), 0)
		r.route(nil)
		r.wantRouted(f, r.wait(0), append(in.reply().fragments(96), in.reply().ip(), tooBig(f.vip, f.client, 1300, in.ip()))...)

		r.route(unresolved)
		r.send(slices.Repeat(replies[2:3], 300)...)
		if n := r.pool.InUse(); n > 128 {
			t.Errorf("%d replies wait", n)
		}
		r.wantCount(r.wait(1100*time.Millisecond), 0)
		r.wantDrops(counts{"no_neighbor": 300})
	})
}

func TestWaitingReplyKeepsItsPort(t *testing.T) {
	s := setup{network: unresolved, traits: nic.Traits{PeerOffloads: true}, second: &nic.Traits{}}
	eachFamily(t, config.NAT, s, func(t *testing.T, r *rig, p path) {
		f, in := p.inner, p.inner.tcp()
		large := p.delivered(f.udp()).reply().sized(1500).ip()
		r.wantCount(r.send(p.delivered(in).reply().withPartialChecksum(), large), 0)
		r.route(func(b *route.Builder) {
			b.SetMAC(0, f.gateway, macOf(f.gateway))
			b.AddRoute(route.Route{Prefix: netip.PrefixFrom(f.client, 0), Via: []route.Via{{Gateway: f.gateway, Weight: 1}}, MTU: 1400})
		})
		out := r.wait(0)
		r.wantCount(out, 2)
		r.wantRouted(f, out[:1], in.reply().ip())
		wantFrame(t, out[1].frame, r.outbound(routerMAC, tooBig(f.client, p.backend(), 1400, large)))
	})
}
