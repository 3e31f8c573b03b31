package dataplane_test

import (
	"net/netip"
	"testing"

	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/packet/wire"
)

// laps counts how often a packet leaves, if the network hands all output straight back with its TTL unchanged.
func (r *rig) laps(ip []byte, limit int) (n int) {
	r.t.Helper()
	for out := r.send(ip); len(out) > 0; out = r.send(r.only(out)[wire.EthernetSize:]) {
		if n++; n > limit {
			r.t.Fatalf("the packet still circles after %d laps", limit)
		}
	}
	return n
}

// nat leaves the TTL alone, so only the rewriting can end a loop: it changes each address at most once.
func TestNATCannotLoop(t *testing.T) {
	eachFamily(t, config.NAT, setup{}, func(t *testing.T, r *rig, p path) {
		request := p.inner.tcp()
		ends := []netip.AddrPort{request.src, request.dst, p.delivered(request).dst}
		most := 0
		for _, request.src = range ends {
			for _, request.dst = range ends {
				most = max(most, r.laps(request.ip(), 2))
			}
		}
		if most != 2 {
			t.Errorf("a backend's request to its own VIP should pass twice; the most was %d", most)
		}
	})
}

// Each lap adds a header, and outer packets are never fragmented.
func TestTunnelToItsOwnVIPEndsAtTheMTU(t *testing.T) {
	r := newRig(t, setup{services: "- {name: s, vip: 198.51.100.1, port: any, protocol: udp, forward: gue, backends: [{address: 198.51.100.1}]}"})
	r.laps(ipv4.udp().ip(), 1500/32+1)
	if got := r.newDrops()["too_big"]; got != 1 {
		t.Errorf("%d packets were too big", got)
	}
}
