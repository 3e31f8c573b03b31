package dataplane_test

import (
	"bytes"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/gopacket/gopacket/layers"

	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/packet/route"
)

func TestMTUIsExact(t *testing.T) {
	for name, s := range map[string]setup{"plain": {}, "tagged": {vlan: 100}, "jumbo": {mtu: 9216, mbufs: 8}} {
		t.Run(name, func(t *testing.T) {
			eachPath(t, s, func(t *testing.T, r *rig, p path) {
				f, mtu := p.inner, p.mtu(r.mtu)
				for _, in := range f.both() {
					r.wantForwarded(p, in.sized(mtu))
					large := in.sized(mtu + 1).ip()
					wantFrame(t, r.only(r.send(large)), r.outbound(routerMAC, tooBig(f.vip, f.client, mtu, large)))
					r.wantDrops(counts{"too_big": 1})
				}
			})
		})
	}
}

func TestMTUOfARoute(t *testing.T) {
	eachFamily(t, config.GRE, setup{}, func(t *testing.T, r *rig, p path) {
		r.route(func(b *route.Builder) {
			r.plainNetwork(b)
			b.AddRoute(route.Route{Prefix: netip.PrefixFrom(p.backend(), p.backend().BitLen()), Via: []route.Via{{Weight: 1}}, MTU: 1400})
		})
		f, mtu := p.inner, p.mtu(1400)
		r.wantForwarded(p, f.tcp().sized(mtu))
		large := f.tcp().sized(1400).ip()
		wantFrame(t, r.only(r.send(large)), r.outbound(routerMAC, tooBig(f.vip, f.client, mtu, large)))
	})
}

func TestNATReplyTooBig(t *testing.T) {
	eachFamily(t, config.NAT, setup{}, func(t *testing.T, r *rig, p path) {
		f, in := p.inner, p.inner.tcp()
		r.wantRouted(f, r.send(p.delivered(in).reply().sized(1500).ip()), in.reply().sized(1500).ip())
		large := p.delivered(in).reply().sized(1501).ip()
		wantFrame(t, r.only(r.send(large)), r.outbound(routerMAC, tooBig(f.client, p.backend(), 1500, large)))
		if in.mayFragment = true; f == ipv4 {
			r.wantRouted(f, r.send(p.delivered(in).reply().sized(1501).ip()), in.reply().sized(1501).fragments(1480)...)
		}
	})
}

func TestTooBigIsRateLimited(t *testing.T) {
	eachFamily(t, config.IPIP, setup{}, func(_ *testing.T, r *rig, p path) {
		flood := slices.Repeat([][]byte{p.inner.tcp().sized(1500).ip()}, 150)
		r.wantCount(r.send(flood...), 100)
		r.wait(10 * time.Millisecond)
		r.wantCount(r.send(flood...), 10)
		r.wantDrops(counts{"too_big": 300})
		r.wantCount(r.send(ping(p.inner.client, p.inner.vip, nil)), 1) // has its own budget
		r.wait(time.Minute)
		r.wantCount(r.send(flood...), 100)
	})
}

func TestTooBigGoesUnanswered(t *testing.T) {
	eachFamily(t, config.IPIP, setup{}, func(_ *testing.T, r *rig, p path) {
		f, in := p.inner, p.inner.udp().sized(1500)
		unreachable := map[*family]uint8{ipv4: 3, ipv6: 1}[f]
		r.wantDropped(r.send(header{src: f.router, dst: f.vip, flags: layers.IPv4DontFragment}.icmp(unreachable, 0, 0, in.reply().ip()[:1492-f.header])), "too_big")
		for _, from := range []netip.Addr{multicast(f), netip.PrefixFrom(f.client, 0).Masked().Addr()} {
			in.src = netip.AddrPortFrom(from, 40000)
			r.wantDropped(r.send(in.ip()), "too_big")
		}
	})
}

func TestIPv4IsFragmentedWhereAllowed(t *testing.T) {
	for _, p := range allPaths() {
		if p.inner != ipv4 {
			continue
		}
		t.Run(p.String(), func(t *testing.T) {
			r, size := newRig(t, setup{services: p.services(), mbufSize: 4096}), (p.mtu(1500)-20)&^7
			for _, in := range ipv4.both() {
				in.mayFragment, in.class = true, 0xb9
				for _, n := range []int{1501, 20 + 2*size, 4000} {
					r.wantOutputs(p, r.send(in.sized(n).ip()), p.delivered(in.sized(n)).fragments(size))
				}
				// Fragments are fragmented again, and only the last piece lacks the more-fragments flag.
				in = in.sized(20 + 4*size)
				r.wantOutputs(p, r.send(in.fragments(2*size)...), p.delivered(in).fragments(size))
			}
		})
	}
}

func TestLaterFragmentsKeepOnlyCopiedOptions(t *testing.T) {
	p, in := path{config.DSR, ipv4, ipv4}, ipv4.udp()
	in.mayFragment, in.extended = true, true
	in = in.sized(1600)
	r, want := newRig(t, setup{services: p.services()}), in.fragments(1464)
	h := in.header()
	h.offset, h.options = 1464/8, append(slices.Repeat([]layers.IPv4Option{noOperation}, 8), routerAlert)
	want[1] = h.around(in.transport()[1464:])
	r.wantOutputs(p, r.send(in.ip()), want)
}

// A new IPv4 header must not hide a bad checksum in the old one.
func TestBadIPv4ChecksumIsNotRepaired(t *testing.T) {
	r, in := newRig(t, setup{services: path{config.IPIP, ipv4, ipv4}.services()}), ipv4.udp().sized(1500)
	tooLarge := in.ip()
	in.mayFragment = true
	for _, ip := range [][]byte{in.ip(), tooLarge, ping(ipv4.client, ipv4.vip, nil)} {
		ip = bytes.Clone(ip)
		ip[15] ^= 1
		r.wantDropped(r.send(ip), "malformed")
	}
}
