package xdp

import (
	"net/netip"
	"slices"
	"testing"

	"github.com/cilium/ebpf"
	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"

	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/testenv"
)

var portMAC = config.MAC{2, 0, 0, 0, 0, 2}

// A site is the addresses of one IP version.
type site struct{ client, vip, quietVIP, host, backend netip.Addr }

func newSite(first string) site {
	a := netip.MustParseAddr(first)
	return site{a, a.Next(), a.Next().Next(), a.Next().Next().Next(), a.Next().Next().Next().Next()}
}

func (s site) config() *config.Config {
	ports := config.PortRange{First: 8001, Last: 8100}
	return &config.Config{Services: []config.Service{
		{VIP: s.vip, Protocol: config.UDP, Port: ports, Announce: config.AnnounceL2, Forward: config.NAT, Backends: []config.Backend{{Address: s.backend}}},
		{VIP: s.quietVIP, Protocol: config.UDP, Port: ports},
		{VIP: s.host, Protocol: config.UDP, Port: config.PortRange{First: 53, Last: 53}},
	}}
}

func serialize(all ...gopacket.SerializableLayer) []byte {
	buffer := gopacket.NewSerializeBuffer()
	if err := gopacket.SerializeLayers(buffer, gopacket.SerializeOptions{FixLengths: true}, all...); err != nil {
		panic(err)
	}
	return buffer.Bytes()
}

func ip(src, dst netip.Addr, protocol layers.IPProtocol, payload []byte) []byte {
	if src.Is4() {
		return serialize(&layers.IPv4{Version: 4, Protocol: protocol, SrcIP: src.AsSlice(), DstIP: dst.AsSlice()}, gopacket.Payload(payload))
	}
	return serialize(&layers.IPv6{Version: 6, NextHeader: protocol, SrcIP: src.AsSlice(), DstIP: dst.AsSlice()}, gopacket.Payload(payload))
}

func ports(src, dst int) []byte {
	return serialize(&layers.UDP{SrcPort: layers.UDPPort(src), DstPort: layers.UDPPort(dst)})
}

func udp(src netip.Addr, srcPort int, dst netip.Addr, dstPort int) []byte {
	return ip(src, dst, layers.IPProtocolUDP, ports(srcPort, dstPort))
}

func withOptions(src, dst netip.Addr, datagram []byte) []byte {
	if src.Is6() {
		return ip(src, dst, layers.IPProtocolIPv6Destination, slices.Concat([]byte{byte(layers.IPProtocolUDP), 1}, make([]byte, 14), datagram))
	}
	packet := ip(src, dst, layers.IPProtocolUDP, slices.Concat(make([]byte, 8), datagram))
	packet[0] += 2
	return packet
}

func fragment(src, dst netip.Addr, id, offset byte, payload []byte) []byte {
	if src.Is6() {
		return ip(src, dst, layers.IPProtocolIPv6Fragment, slices.Concat([]byte{byte(layers.IPProtocolUDP), 0, 0, offset<<3 | 1, 0, 0, 0, id}, payload))
	}
	packet := ip(src, dst, layers.IPProtocolUDP, payload)
	packet[5], packet[6], packet[7] = id, 0x20, offset
	return packet
}

func unreachable(src, dst netip.Addr, quote []byte) []byte {
	if src.Is4() {
		return ip(src, dst, layers.IPProtocolICMPv4, slices.Concat([]byte{3, 7: 0}, quote))
	}
	return ip(src, dst, layers.IPProtocolICMPv6, slices.Concat([]byte{1, 7: 0}, quote))
}

func neighborRequest(src, target netip.Addr) []byte {
	if src.Is4() {
		return slices.Concat([]byte{0, 1, 8, 0, 6, 4, 0, 1, 23: 0}, target.AsSlice())
	}
	return ip(src, netip.MustParseAddr("ff02::1:ff00:1"), layers.IPProtocolICMPv6, slices.Concat([]byte{135, 7: 0}, target.AsSlice()))
}

func frame(mac config.MAC, vlan uint16, packet []byte) []byte {
	b := slices.Concat(mac[:], make([]byte, 6))
	if vlan != 0 {
		b = append(b, 0x81, 0, 0xe0|byte(vlan>>8), byte(vlan))
	}
	etherType := map[byte][]byte{0: {8, 6}, 4: {8, 0}, 6: {0x86, 0xdd}}[packet[0]>>4]
	return slices.Concat(b, etherType, packet)
}

// A rig runs frames through the real program, which is attached nowhere.
type rig struct {
	*Filter
	t *testing.T
}

func newRig(t *testing.T, s site, vlan uint16) rig {
	testenv.Root(t)
	f, err := load(config.Port{VLAN: vlan}, 1)
	if err != nil {
		t.Fatalf("%+v", err)
	}
	t.Cleanup(func() { _ = f.Close() })
	r := rig{f, t}
	r.check(f.maps.mac.Put(uint32(0), portMAC))
	r.check(f.maps.store(f.claims, claimsOf([]*config.Config{s.config()}, hostAddresses{s.host: true})))
	return r
}

func (r rig) check(err error) {
	r.t.Helper()
	if err != nil {
		r.t.Fatal(err)
	}
}

// takes relies on there being no socket, so that a frame which the filter takes is missed.
func (r rig) takes(frame []byte) bool {
	before := r.Missed()
	verdict, err := r.program.Run(&ebpf.RunOptions{Data: frame})
	r.check(err)
	if missed := r.Missed() > before; missed == (verdict == xdpPass) {
		r.t.Errorf("the verdict is %d, and missed is %t", verdict, missed)
	}
	return verdict != xdpPass
}

func TestFilter(t *testing.T) {
	for _, s := range []site{newSite("192.0.2.1"), newSite("2001:db8::1")} {
		cases := []struct {
			name   string
			packet []byte
			taken  bool
		}{
			{"any port of a VIP", udp(s.client, 1, s.vip, 22), true},
			{"a VIP's fragment, out of order", fragment(s.client, s.vip, 1, 1, ports(0, 0)), true},
			{"the host's port", udp(s.client, 1, s.host, 22), false},
			{"a DHCP offer of a VIP", udp(s.client, 67, s.vip, 68), s.vip.Is6()},
			{"a service on the host's address", udp(s.client, 1, s.host, 53), true},
			{"its port in another protocol", ip(s.client, s.host, layers.IPProtocolTCP, ports(1, 53)), false},
			{"its ICMP error", unreachable(s.client, s.host, udp(s.host, 53, s.client, 1)), true},
			{"the host's ICMP error", unreachable(s.client, s.host, udp(s.host, 1, s.client, 53)), false},
			{"a nat reply", udp(s.backend, 8001, s.client, 1), true},
			{"a nat reply with options", withOptions(s.backend, s.client, ports(8001, 1)), true},
			{"a nat backend's ICMP error", unreachable(s.backend, s.client, udp(s.client, 1, s.backend, 8001)), true},
			{"one about a first fragment", unreachable(s.backend, s.client, fragment(s.client, s.backend, 1, 0, ports(1, 8001))), true},
			{"one about a later fragment", unreachable(s.backend, s.client, fragment(s.client, s.backend, 1, 1, ports(1, 8001))), false},
			{"a reply to a health check", udp(s.backend, 8001, s.host, 1), false},
			{"an error for a health check", unreachable(s.backend, s.host, udp(s.host, 1, s.backend, 8001)), false},
			{"a reply's first fragment", fragment(s.backend, s.client, 1, 0, ports(8001, 1)), true},
			{"its second", fragment(s.backend, s.client, 1, 1, ports(0, 0)), true},
			{"one that overtakes its first", fragment(s.backend, s.client, 2, 1, ports(8001, 1)), true},
			{"such a one for the host", fragment(s.backend, s.host, 2, 1, ports(8001, 1)), false},
			{"such a one from another host", fragment(s.client, s.backend, 2, 1, ports(8001, 1)), false},
			{"a first fragment that reuses the ID", fragment(s.backend, s.client, 1, 0, ports(1, 1)), false},
			{"its second", fragment(s.backend, s.client, 1, 1, ports(0, 0)), false},
			{"a request for an announced VIP", neighborRequest(s.client, s.vip), true},
			{"a request for another VIP", neighborRequest(s.client, s.quietVIP), false},
			{"a request for the host", neighborRequest(s.client, s.host), false},
			{"a cut header", udp(s.client, 1, s.vip, 22)[:19], false},
		}
		for _, vlan := range []uint16{0, 300} {
			r := newRig(t, s, vlan)
			for _, c := range cases {
				if got := r.takes(frame(portMAC, vlan, c.packet)); got != c.taken {
					t.Errorf("%s, VLAN %d: %s: taken is %t", s.vip, vlan, c.name, got)
				}
				if r.takes(frame(portMAC, 300-vlan, c.packet)) || r.takes(frame(portMAC, 301, c.packet)) {
					t.Errorf("%s, VLAN %d: %s: taken on another VLAN", s.vip, vlan, c.name)
				}
			}
			if r.takes(frame(config.MAC{2, 5: 3}, vlan, cases[0].packet)) {
				t.Error("a frame for another MAC was taken")
			}
		}
	}
}

func TestPortRanges(t *testing.T) {
	s := newSite("192.0.2.1")
	r := newRig(t, s, 0)
	for _, want := range []config.PortRange{{First: 0, Last: 65535}, {First: 8001, Last: 8100}, {First: 1, Last: 65534}, {First: 65535, Last: 65535}} {
		cfg := s.config()
		cfg.Services[0].Port = want
		r.check(r.maps.store(r.claims, claimsOf([]*config.Config{cfg}, nil)))
		for _, port := range []uint16{0, 1, 8000, 8001, 8063, 8064, 8100, 8101, 32768, 65534, 65535} {
			if got := r.takes(frame(portMAC, 0, udp(s.backend, int(port), s.client, 40000))); got != (want.First <= port && port <= want.Last) {
				t.Errorf("ports %v: taken is %t for port %d", want, got, port)
			}
		}
	}
}
