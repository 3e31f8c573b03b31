package dataplane_test

import (
	"slices"
	"testing"
	"time"

	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/packet/nic"
	"github.com/weir-lb/weir/internal/packet/route"
)

func TestEveryDropReason(t *testing.T) {
	plain, loose := ipv4.tcp().ip(), ipv4.udp().sized(1500)
	loose.mayFragment = true
	frame, pong := inbound(0, plain), ping(ipv4.client, ipv4.vip, nil)
	tap, nat := setup{traits: nic.Traits{Kernel: nic.TapKernel}}, path{config.NAT, ipv4, ipv4}
	send := func(packets ...[]byte) func(*rig) { return func(r *rig) { r.send(packets...) } }
	fillUp := func(r *rig) {
		r.sendFrames(crowd(ipv4.udp(), 1<<16)...)
		r.newDrops()
		for port := 1; len(r.send(ipv4.udp().fromPort(port).ip())) > 0; port++ { // until one is dropped
		}
	}
	reasons := map[string]bool{}
	var all counts
	for _, c := range []struct {
		why string
		setup
		cause func(*rig)
	}{
		{"truncated", setup{}, send(plain[:30])},
		{"malformed", setup{}, send(patched(plain, 0, 0x41))},
		{"oversize", setup{}, func(r *rig) { r.load(0, frame).PktLen += 100 }},
		{"not_for_us", setup{}, func(r *rig) { r.load(0, patched(frame, 5, 9)) }},
		{"no_service", tap, send(ipv4.tcp().toPort(81).ip())},
		{"no_service", tap, send(header{src: ipv4.client, dst: ipv4.vip, protocol: 132}.around(ipv4.udp().transport()))},
		{"no_backend", setup{services: pool(ipv4, "tcp", "", 0, 0)}, send(plain)},
		{"no_route", setup{services: "- {name: s, vip: 198.51.100.1, port: 80, backends: [{address: 203.0.113.99}]}", network: func(*route.Builder) {}}, send(plain)},
		{"no_route", setup{services: nat.services(), network: func(*route.Builder) {}}, send(nat.delivered(ipv4.tcp()).reply().ip())},
		{"no_neighbor", setup{network: unresolved}, send(plain)},
		{"no_source", setup{second: &nic.Traits{}, network: behindSecondPort}, send(plain)},
		{"no_connection", setup{services: ipv4.fullNAT(0, 1, "")}, send(plain)},
		{"denied", setup{services: ipv4.fullNAT(0, 1, "deny: [0.0.0.0/0]")}, send(plain)},
		{"rejected", setup{services: pool(ipv4, "tcp", "when_all_down: reject,", 0, 0)}, send(plain)},
		{"no_port", setup{services: ipv4.fullNAT(0, 1, ""), capacity: 1 << 17}, fillUp},
		{"table_full", setup{services: ipv4.fullNAT(0, 1, "")}, fillUp},
		{"too_big", setup{}, send(ipv4.tcp().sized(1500).ip())},
		{"fragment_timeout", setup{}, func(r *rig) {
			r.send(loose.fragments(800)[1])
			r.wait(3 * time.Second)
		}},
		{"answered", setup{}, send(pong)},
		{"rate_limited", tap, send(slices.Repeat([][]byte{forHost(ipv4).ip()}, 257)...)},
		{"kernel_full", tap, func(r *rig) {
			for range 3 {
				r.wait(10 * time.Millisecond)
				r.send(slices.Repeat([][]byte{forHost(ipv4).ip()}, 171)...)
			}
		}},
		{"no_buffer", setup{mbufs: 1}, send(pong)},
		{"no_buffer", setup{mbufs: 1}, send(loose.ip())},
		{"no_buffer", setup{}, func(r *rig) { // no headroom
			m := r.load(0, frame)
			m.SetFrame(0, copy(m.Room(), frame))
		}},
		{"tx_full", setup{}, func(r *rig) {
			r.ports[0].Refuse = 1
			r.wantCount(r.send(plain, plain, plain), 2)
			if got := r.plane.Status().Services[0].Backends[0].Packets; got != 2 {
				r.t.Errorf("the backend counts %d packets", got)
			}
		}},
	} {
		reasons[c.why] = true
		t.Run(c.why, func(t *testing.T) {
			if c.services == "" {
				c.services = path{config.IPIP, ipv4, ipv4}.services()
			}
			r := newRig(t, c.setup)
			c.cause(r)
			r.wait(0)
			r.wantDrops(counts{c.why: 1})
			all = r.drops
		})
	}
	for why := range all {
		if !reasons[why] {
			t.Errorf("no case causes %q", why)
		}
	}
}
