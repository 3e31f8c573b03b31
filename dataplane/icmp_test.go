package dataplane_test

import (
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/gopacket/gopacket/layers"

	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/packet/nic"
)

func TestErrorAboutAReplyReachesTheBackend(t *testing.T) {
	eachPath(t, setup{}, func(_ *testing.T, r *rig, p path) {
		f := p.inner
		for _, in := range f.both() {
			for _, in.extended = range []bool{false, true} {
				sent, seen := p.delivered(in).reply().sized(1500), in.reply().sized(1500)
				headers := 1500 - len(seen.transport())
				for _, n := range []int{headers + 8, 1500} {
					want := tooBig(f.router, sent.src.Addr(), 1300, sent.ip()[:n])
					r.wantOutput(p, r.only(r.send(tooBig(f.router, f.vip, 1300, seen.ip()[:n]))), want)
				}
			}
		}
	})
}

func TestErrorsFollowTheirFlows(t *testing.T) {
	kinds := map[*family][]uint8{ipv4: {3, 11, 12}, ipv6: {1, 2, 3, 4}}
	for _, f := range families {
		t.Run(f.name, func(t *testing.T) {
			r, flows := newRig(t, setup{services: pool(f, "tcp", "", 1, 1, 1, 1)}), manyFlows(f.tcp(), 64)
			var errors [][]byte
			for i, in := range flows {
				errors = append(errors, header{src: f.router, dst: f.vip}.icmp(kinds[f][i%len(kinds[f])], 0, 0, in.reply().ip()))
			}
			early := r.placeIP(errors)
			if n := r.plane.Status().Flows.Recent; n != 0 {
				t.Errorf("errors started %d flows", n)
			}
			want := r.place(flows)
			wantPicks(t, early, want)
			r.place(flows)
			r.reload(pool(f, "tcp", "", 0, 0, 0, 1))
			wantPicks(t, r.placeIP(errors), want)
			r.wait(3 * time.Second)
			wantPicks(t, r.placeIP(errors), want)
		})
	}
}

func TestErrorsThatNameNoFlow(t *testing.T) {
	eachFamily(t, config.DSR, setup{}, func(_ *testing.T, r *rig, p path) {
		f, reply := p.inner, p.inner.tcp().reply()
		for _, quote := range [][]byte{
			nil, reply.ip()[:f.header-1], reply.ip()[:f.header+3], reply.fromPort(81).ip(), reply.reply().ip(),
			reply.fragments(32)[1], ping(f.vip, f.client, nil),
		} {
			r.wantDropped(r.send(tooBig(f.router, f.vip, 1300, quote)), "no_service")
		}
		r.wantDropped(r.send(tooBig(f.router, f.own, 1300, reply.ip())), "no_service")
	})
}

func TestPing(t *testing.T) {
	for _, vlan := range []uint16{0, 100} {
		eachFamily(t, config.DSR, setup{vlan: vlan}, func(t *testing.T, r *rig, p path) {
			f := p.inner
			// The reply keeps the DSCP, and does not claim to know ECN.
			h, kind := header{src: f.vip, dst: f.client, class: 0xb8, flags: layers.IPv4DontFragment}, map[*family]uint8{ipv6: 129}[f]
			for _, n := range []int{0, 57, 1500 - f.header - 8} {
				wantFrame(t, r.only(r.send(ping(f.client, f.vip, pattern(n)))), r.outbound(routerMAC, h.icmp(kind, 0, 0x12340001, pattern(n))))
				r.wantDrops(counts{"answered": 1})
			}
			request := ping(f.client, f.vip, pattern(8))
			r.wantDropped(r.send(patched(request, len(request)-1, 0)), "malformed")
			r.wantDropped(r.send(ping(multicast(f), f.vip, nil)), "malformed")
			r.wantDropped(r.send(ping(f.client, f.vip, pattern(1500))), "oversize")

			r.wait(time.Second)
			r.wantCount(r.send(slices.Repeat([][]byte{request}, 300)...), 200)
			r.wantDrops(counts{"answered": 200, "rate_limited": 100})
		})
	}
}

func TestPingToAVIPOfTheHostIsTheKernels(t *testing.T) {
	r := newRig(t, setup{traits: nic.Traits{Kernel: nic.SharedKernel}, services: "- {name: s, vip: 192.0.2.2, port: 80, backends: [{address: 192.0.2.11}]}"})
	in := ipv4.tcp()
	in.dst = netip.AddrPortFrom(ipv4.own, 80)
	r.wantCount(r.send(ping(ipv4.client, ipv4.own, nil), in.toPort(22).ip(), in.ip()), 1)
	if got := r.plane.Status().Packets; got.ToKernel != 2 || got.Forwarded != 1 {
		t.Errorf("the counters are %+v", got)
	}
}

func multicast(f *family) netip.Addr {
	return map[*family]netip.Addr{ipv4: addr("224.0.0.1"), ipv6: addr("ff02::1")}[f]
}
