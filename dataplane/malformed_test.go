package dataplane_test

import (
	"bytes"
	"slices"
	"testing"

	"github.com/gopacket/gopacket/layers"

	"github.com/weir-lb/weir/config"
)

func TestEveryTruncationIsDropped(t *testing.T) {
	for _, vlan := range []uint16{0, 100} {
		eachFamily(t, config.IPIP, setup{vlan: vlan}, func(_ *testing.T, r *rig, p path) {
			for _, in := range p.inner.both() {
				for _, in.extended = range []bool{false, true} {
					frame := inbound(vlan, in.ip())
					for n := range frame {
						// The rest stays in the buffer, for a parser that reads too far.
						m := r.load(0, frame)
						m.SetFrame(int(m.DataOff), n)
						r.wantCount(r.wait(0), 0)
					}
					r.wantDrops(counts{"truncated": uint64(len(frame))})
				}
			}
		})
	}
}

func TestInvalidHeadersAreDropped(t *testing.T) {
	frameOf := func(p packet) []byte { return inbound(0, p.ip()) }
	tcp4, udp4, tcp6, udp6 := frameOf(ipv4.tcp()), frameOf(ipv4.udp()), frameOf(ipv6.tcp()), frameOf(ipv6.udp())
	extended := func(first layers.IPProtocol, headers ...[]byte) []byte {
		h := ipv6.udp().header()
		h.protocol = first
		return inbound(0, h.around(append(slices.Concat(headers...), ipv6.udp().transport()...)))
	}
	mapped := addr("::ffff:198.51.100.1").AsSlice()
	services := "- {name: t, vip: \"2001:db8:f::1\", port: 80, backends: [{address: 192.0.2.11}]}\n" +
		"- {name: u, vip: \"2001:db8:f::1\", port: 80, protocol: udp, backends: [{address: 192.0.2.11}]}\n"
	for _, c := range []struct {
		name, why string
		frame     []byte
	}{
		{"IPv4 of version 6", "malformed", patched(tcp4, 14, 0x65)},
		{"IPv4 header of 16 bytes", "malformed", patched(tcp4, 14, 0x44)},
		{"IPv4 length of 0", "malformed", patched(tcp4, 16, 0, 0)},
		{"IPv4 length inside the header", "malformed", patched(tcp4, 16, 0, 19)},
		{"IPv4 options beyond the length", "malformed", patched(udp4, 14, 0x4f)},
		{"IPv4 length beyond the frame", "truncated", patched(tcp4, 16, 0xff, 0xff)},
		{"IPv4 length inside TCP", "truncated", patched(tcp4, 16, 0, 39)},
		{"IPv4 length inside UDP", "truncated", patched(udp4, 16, 0, 27)},
		{"IPv4 fragment beyond 64 KiB", "malformed", patched(udp4, 20, 0x1f, 0xff)},
		{"first fragment without TCP flags", "truncated", inbound(0, ipv4.tcp().fragments(8)[0])},
		{"TCP header of 16 bytes in IPv4", "malformed", patched(tcp4, 46, 0x40)},
		{"TCP header of 16 bytes in IPv6", "malformed", patched(tcp6, 66, 0x40)},
		{"TCP options beyond the packet", "truncated", patched(frameOf(ipv4.tcp().sized(60)), 46, 0xf0)},
		{"UDP length of 7", "malformed", patched(udp4, 38, 0, 7)},
		{"UDP length of 0 in IPv6", "malformed", patched(udp6, 58, 0, 0)},
		{"UDP length beyond the packet", "truncated", patched(udp4, 38, 0, 40)},
		{"IPv6 of version 4", "malformed", patched(tcp6, 14, 0x40)},
		{"IPv6 length beyond the frame", "truncated", patched(tcp6, 18, 0xff, 0xff)},
		{"IPv6 length of 0", "truncated", patched(tcp6, 18, 0, 0)},
		{"IPv4-mapped source", "malformed", patched(tcp6, 22, mapped...)},
		{"IPv4-mapped destination", "malformed", patched(tcp6, 38, mapped...)},
		{"extension beyond the packet", "truncated", extended(60, []byte{17, 200, 7: 0})},
		{"nine extensions", "malformed", extended(60, bytes.Repeat([]byte{60, 7: 0}, 8), []byte{17, 7: 0})},
		{"two fragment headers", "malformed", extended(44, fragmentHeader(44, 1, 1), fragmentHeader(17, 0, 2))},
		{"IPv6 fragment beyond 64 KiB", "malformed", extended(44, fragmentHeader(17, 0xfff8, 1))},
	} {
		t.Run(c.name, func(t *testing.T) {
			r := newRig(t, setup{services: path{config.DSR, ipv4, ipv4}.services() + services})
			// Its neighbours in the burst come to no harm.
			r.wantCount(r.sendFrames(tcp4, c.frame, udp6), 2)
			r.wantDrops(counts{c.why: 1})
		})
	}
}
