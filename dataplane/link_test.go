package dataplane_test

import (
	"context"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/gopacket/gopacket/layers"

	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/packet/nic"
)

func TestVLAN(t *testing.T) {
	eachPath(t, setup{vlan: 100}, func(_ *testing.T, r *rig, p path) {
		in := p.inner.tcp()
		want, urgent := p.delivered(in).ip(), patched(inbound(100, in.ip()), 14, 0xe0)
		r.wantOutput(p, r.only(r.sendFrames(urgent)), want)
		r.loadStripped(0xe000|100, in)
		r.wantOutput(p, r.only(r.wait(0)), want)

		r.loadStripped(101, in)
		r.wantCount(r.sendFrames(inbound(0, in.ip()), inbound(101, in.ip()), inbound(100|0x800, in.ip())), 0)
		r.wantDrops(counts{"not_for_us": 4})
	})
}

// loadStripped queues a packet whose tag the driver has moved to the mbuf.
func (r *rig) loadStripped(tag uint16, in packet) {
	m := r.load(0, inbound(0, in.ip()))
	m.Flags, m.VLAN = nic.RxVLANStripped, tag
}

func TestTagsOnAnUntaggedPort(t *testing.T) {
	eachFamily(t, config.DSR, setup{}, func(_ *testing.T, r *rig, p path) {
		in := p.inner.tcp()
		priorityOnly := patched(inbound(1, in.ip()), 14, 0xe0, 0)
		r.wantOutput(p, r.only(r.sendFrames(priorityOnly)), in.ip())
		r.loadStripped(100, in)
		r.wantCount(r.sendFrames(inbound(100, in.ip())), 0)
		r.wantDrops(counts{"not_for_us": 2})
	})
}

func TestAnyMAC(t *testing.T) {
	eachFamily(t, config.DSR, setup{traits: nic.Traits{AnyMAC: true}}, func(_ *testing.T, r *rig, p path) {
		ip := p.inner.tcp().ip()
		r.wantOutput(p, r.only(r.sendFrames(patched(inbound(0, ip), 0, secondMAC[:]...))), ip)
	})
}

const announced = `
- {name: a, vip: 198.51.100.1, port: 80, announce: l2, backends: [{address: 192.0.2.11}]}
- {name: b, vip: 198.51.100.1, port: 81, announce: l2, backends: [{address: 192.0.2.11}]}
- {name: c, vip: "2001:db8:f::1", port: 80, announce: l2, backends: [{address: 192.0.2.11}]}
`

var allNodesMAC = [6]byte{0x33, 0x33, 0, 0, 0, 1}

func advertisement(vlan uint16, mac [6]byte, to netip.Addr, flags uint32) []byte {
	body := slices.Concat(ipv6.vip.AsSlice(), []byte{2, 1}, ownMAC[:])
	return ethernet(mac, ownMAC, vlan, layers.EthernetTypeIPv6, header{src: ipv6.vip, dst: to, hops: 255}.icmp(136, 0, flags<<24, body))
}

func TestARPAndNDAreAnswered(t *testing.T) {
	const solicited, override = 0x40, 0x20
	for _, vlan := range []uint16{0, 100} {
		r, group := newRig(t, setup{services: announced, vlan: vlan}), [6]byte{0x33, 0x33, 0xff, 0, 0, 1}
		reply := func(to netip.Addr) []byte {
			return ethernet(routerMAC, ownMAC, vlan, layers.EthernetTypeARP, arp(layers.ARPReply, ownMAC, ipv4.vip, routerMAC, to)[:28])
		}
		linkLocal := addr("fe80::1")
		unicast := inbound(vlan, header{src: linkLocal, dst: ipv6.vip, hops: 255}.icmp(135, 0, 0, ipv6.vip.AsSlice()))
		for _, c := range [][2][]byte{
			{neighborRequest(vlan, broadcast, ipv4.gateway, ipv4.vip), reply(ipv4.gateway)},
			{neighborRequest(vlan, ownMAC, ipv4.gateway, ipv4.vip), reply(ipv4.gateway)},
			{neighborRequest(vlan, broadcast, netip.IPv4Unspecified(), ipv4.vip), reply(netip.IPv4Unspecified())},
			{neighborRequest(vlan, group, ipv6.gateway, ipv6.vip), advertisement(vlan, routerMAC, ipv6.gateway, solicited|override)},
			{unicast, advertisement(vlan, routerMAC, linkLocal, solicited|override)},
			{neighborRequest(vlan, group, netip.IPv6Unspecified(), ipv6.vip), advertisement(vlan, allNodesMAC, multicast(ipv6), override)},
		} {
			wantFrame(t, r.only(r.sendFrames(c[0])), c[1])
			r.wantDrops(counts{"answered": 1})
		}
		r.wait(time.Second)
		r.wantCount(r.sendFrames(slices.Repeat([][]byte{unicast}, 250)...), 200)
		r.wantDrops(counts{"answered": 200, "rate_limited": 50})
	}
}

func TestOtherNeighborRequestsArePunted(t *testing.T) {
	r := newRig(t, setup{services: announced, traits: nic.Traits{Kernel: nic.SharedKernel}})
	request, solicitation := neighborRequest(0, broadcast, ipv4.gateway, ipv4.vip), neighborRequest(0, allNodesMAC, ipv6.gateway, ipv6.vip)
	check := func(name string, frame []byte) {
		before := r.plane.Status().Packets.ToKernel
		if out := r.sendFrames(frame); len(out) != 0 || r.plane.Status().Packets.ToKernel != before+1 {
			t.Errorf("%s: %d answers, and drops %v", name, len(out), r.newDrops())
		}
	}
	check("ARP for the host", neighborRequest(0, broadcast, ipv4.gateway, ipv4.own))
	check("ND for the host", neighborRequest(0, allNodesMAC, ipv6.gateway, ipv6.own))
	check("another node's announcement", neighborRequest(0, broadcast, ipv4.vip, ipv4.vip))
	check("an ARP reply", patched(request, 21, 2))
	check("short ARP", request[:41])
	check("ND from off the link", patched(solicitation, 21, 254))
	check("ND with a wrong checksum", patched(solicitation, 58, 1))
	check("ND from a group", neighborRequest(0, allNodesMAC, multicast(ipv6), ipv6.vip))
	check("ND for a mapped address", neighborRequest(0, allNodesMAC, ipv6.gateway, addr("::ffff:198.51.100.1")))
	r.reload(strings.ReplaceAll(announced, "l2", "none"))
	check("ARP without announce", request)
	check("ND without announce", solicitation)
}

// runLcore runs the real loop, on the real clock, until it has sent n frames that count.
func (r *rig) runLcore(n int, counts func(output) bool) []output {
	r.t.Helper()
	ctx, stop := context.WithTimeout(r.t.Context(), time.Minute)
	defer stop()
	record := r.ports[0].Sent
	defer func() { r.ports[0].Sent = record }()
	r.ports[0].Sent = func(m *nic.Mbuf) {
		if record(m); !counts(r.out[len(r.out)-1]) {
			r.out = r.out[:len(r.out)-1]
		} else if len(r.out) == n {
			stop()
		}
	}
	r.plane.RunLcore(ctx, 0, r.queues, config.IdleSleep)
	out := r.out
	r.out = nil
	r.wantCount(out, n)
	return out
}

func TestAnnouncements(t *testing.T) {
	r := newRig(t, setup{services: announced, vlan: 100})
	want := [][]byte{
		ethernet(broadcast, ownMAC, 100, layers.EthernetTypeARP, arp(layers.ARPRequest, ownMAC, ipv4.vip, [6]byte{}, ipv4.vip)[:28]),
		advertisement(100, allNodesMAC, multicast(ipv6), 0x20),
	}
	rounds := func(n int, d time.Duration) {
		t.Helper()
		out := r.sendLocalFramesFor(d)
		r.wantCount(out, 2*n)
		for i, o := range out {
			wantFrame(t, o.frame, want[i%2])
		}
	}
	rounds(1, 900*time.Millisecond)
	rounds(2, 4*time.Second)
	r.reload(announced + "hash_seed: other")
	rounds(0, 2*time.Second)
	r.reload(strings.ReplaceAll(announced, "l2", "none"))
	rounds(0, time.Second)
	r.reload(announced)
	rounds(3, 4*time.Second)
}

func (r *rig) sendLocalFramesFor(d time.Duration) (out []output) {
	for end := r.now + d; r.now < end; {
		r.plane.SendLocalFrames()
		out = append(out, r.wait(50*time.Millisecond)...)
	}
	return out
}

func TestAnnouncementsKeepToTheVIPsSubnet(t *testing.T) {
	for vip, want := range map[string][]int{"192.0.2.80": {0}, "198.51.100.1": {0, 1}} {
		r := newRig(t, setup{second: &nic.Traits{}, services: "- {name: s, vip: " + vip + ", port: 80, announce: l2, backends: [{address: 192.0.2.11}]}"})
		var got []int
		for _, o := range r.sendLocalFramesFor(100 * time.Millisecond) {
			got = append(got, o.port)
		}
		if !slices.Equal(got, want) {
			t.Errorf("%s is announced on ports %v, want %v", vip, got, want)
		}
	}
}
