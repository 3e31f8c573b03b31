package dataplane_test

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"net/netip"
	"slices"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
)

// The tests build both their input and the output that they expect with gopacket, never with package wire.

var (
	be   = binary.BigEndian
	addr = netip.MustParseAddr

	ownMAC    = [6]byte{2, 0, 0, 0, 0, 2}
	secondMAC = [6]byte{2, 0, 0, 0, 0, 3}
	routerMAC = [6]byte{2, 0, 0, 0, 0, 1}
	broadcast = [6]byte{0xff, 0xff, 0xff, 0xff, 0xff, 0xff}
)

// A family is the test network's addresses in one IP version.
type family struct {
	name                              string
	header                            int
	vip, client, own, gateway, router netip.Addr
}

var (
	ipv4     = &family{"v4", 20, addr("198.51.100.1"), addr("203.0.113.7"), addr("192.0.2.2"), addr("192.0.2.254"), addr("203.0.113.254")}
	ipv6     = &family{"v6", 40, addr("2001:db8:f::1"), addr("2001:db8:c::7"), addr("2001:db8::2"), addr("2001:db8::fe"), addr("2001:db8:c::fe")}
	families = []*family{ipv4, ipv6}
)

func (f *family) backend(i int) netip.Addr { return withLastByte(f.own, 11+i) }

func withLastByte(a netip.Addr, last int) netip.Addr {
	b := a.AsSlice()
	b[len(b)-1] = byte(last)
	a, _ = netip.AddrFromSlice(b)
	return a
}

// macOf is a neighbour's MAC, which ends as its address does.
func macOf(a netip.Addr) [6]byte { return [6]byte{2, byte(a.BitLen()), 0, 0, 0, a.As16()[15]} }

func serialize(all ...gopacket.SerializableLayer) []byte {
	b := gopacket.NewSerializeBuffer()
	if err := gopacket.SerializeLayers(b, gopacket.SerializeOptions{FixLengths: true, ComputeChecksums: true}, all...); err != nil {
		panic(err)
	}
	return b.Bytes()
}

// A header is an IP header of either family.
type header struct {
	src, dst netip.Addr
	protocol layers.IPProtocol
	class    uint8
	hops     uint8 // 64 if 0
	label    uint32
	id       uint16
	flags    layers.IPv4Flag
	offset   uint16
	options  []layers.IPv4Option
}

type networkLayer interface {
	gopacket.NetworkLayer
	gopacket.SerializableLayer
}

func (h header) layer() networkLayer {
	from, to, hops := h.src.AsSlice(), h.dst.AsSlice(), cmp.Or(h.hops, 64)
	if h.dst.Is4() {
		return &layers.IPv4{
			Version: 4, SrcIP: from, DstIP: to, Protocol: h.protocol, TOS: h.class, TTL: hops,
			Id: h.id, Flags: h.flags, FragOffset: h.offset, Options: h.options,
		}
	}
	return &layers.IPv6{Version: 6, SrcIP: from, DstIP: to, NextHeader: h.protocol, TrafficClass: h.class, HopLimit: hops, FlowLabel: h.label}
}

func (h header) around(payload []byte) []byte { return serialize(h.layer(), gopacket.Payload(payload)) }

type summedLayer interface {
	gopacket.SerializableLayer
	SetNetworkLayerForChecksum(gopacket.NetworkLayer) error
}

// message is a transport header and its payload, with the checksum that they need behind h.
func (h header) message(l summedLayer, payload []byte) []byte {
	if err := l.SetNetworkLayerForChecksum(h.layer()); err != nil {
		panic(err)
	}
	return serialize(l, gopacket.Payload(payload))
}

// icmp is a whole packet. word is the four bytes behind the checksum.
func (h header) icmp(kind, code uint8, word uint32, body []byte) []byte {
	if h.dst.Is4() {
		h.protocol = layers.IPProtocolICMPv4
		l := &layers.ICMPv4{TypeCode: layers.CreateICMPv4TypeCode(kind, code), Id: uint16(word >> 16), Seq: uint16(word)}
		return h.around(serialize(l, gopacket.Payload(body)))
	}
	h.protocol = layers.IPProtocolICMPv6
	l := &layers.ICMPv6{TypeCode: layers.CreateICMPv6TypeCode(kind, code)}
	return h.around(h.message(l, append(be.AppendUint32(nil, word), body...)))
}

// tooBig is the error that reports an MTU.
func tooBig(from, to netip.Addr, mtu int, quote []byte) []byte {
	h := header{src: from, dst: to, flags: layers.IPv4DontFragment}
	if to.Is4() {
		return h.icmp(3, 4, uint32(mtu), quote[:min(len(quote), 576-28)])
	}
	return h.icmp(2, 0, uint32(mtu), quote[:min(len(quote), 1280-48)])
}

func ping(from, to netip.Addr, body []byte) []byte {
	return header{src: from, dst: to, class: 0xb9}.icmp(map[bool]uint8{true: 8, false: 128}[to.Is4()], 0, 0x12340001, body)
}

// A packet is TCP or UDP.
type packet struct {
	src, dst           netip.AddrPort
	udp                bool
	syn, fin, psh, cwr bool
	synACK, rst        bool
	seq, ack           uint32
	class              uint8
	id                 uint16
	mayFragment        bool
	// extended adds IPv4 options or IPv6 extension headers.
	extended bool
	payload  []byte
}

// packet is from the client to port 80 of the VIP.
func (f *family) packet(udp bool) packet {
	return packet{src: netip.AddrPortFrom(f.client, 40000), dst: netip.AddrPortFrom(f.vip, 80), udp: udp, id: 7, payload: pattern(31)}
}

func (f *family) tcp() packet { return f.packet(false) }
func (f *family) udp() packet { return f.packet(true) }

// both is a packet of each protocol.
func (f *family) both() []packet { return []packet{f.tcp(), f.udp()} }

func pattern(n int) []byte {
	b := make([]byte, n)
	for i := range b {
		b[i] = byte(i + i>>8 + 1)
	}
	return b
}

// sized makes the IP packet n bytes long.
func (p packet) sized(n int) packet {
	p.payload = nil
	p.payload = pattern(n - len(p.ip()))
	return p
}

func (p packet) fromPort(port int) packet {
	p.src = netip.AddrPortFrom(p.src.Addr(), uint16(port))
	return p
}

func (p packet) toPort(port int) packet {
	p.dst = netip.AddrPortFrom(p.dst.Addr(), uint16(port))
	return p
}

func (p packet) reply() packet {
	p.src, p.dst = p.dst, p.src
	return p
}

// Only the router alert is copied into later fragments.
var (
	routerAlert = layers.IPv4Option{OptionType: 148, OptionLength: 4, OptionData: []byte{0, 0}}
	recordRoute = layers.IPv4Option{OptionType: 7, OptionLength: 7, OptionData: []byte{4, 0, 0, 0, 0}}
	noOperation = layers.IPv4Option{OptionType: 1, OptionLength: 1}
)

func (p packet) header() header {
	h := header{src: p.src.Addr(), dst: p.dst.Addr(), protocol: layers.IPProtocolTCP, class: p.class, hops: 57, label: 0xabcde, id: p.id}
	if p.udp {
		h.protocol = layers.IPProtocolUDP
	}
	if !p.mayFragment {
		h.flags = layers.IPv4DontFragment
	}
	if p.extended {
		h.options = []layers.IPv4Option{recordRoute, noOperation, routerAlert}
	}
	return h
}

func (p packet) transport() []byte {
	from, to := p.src.Port(), p.dst.Port()
	if p.udp {
		return p.header().message(&layers.UDP{SrcPort: layers.UDPPort(from), DstPort: layers.UDPPort(to)}, p.payload)
	}
	return p.header().message(&layers.TCP{
		SrcPort: layers.TCPPort(from), DstPort: layers.TCPPort(to), Seq: p.seq, Ack: p.ack, Window: 1000,
		SYN: p.syn || p.synACK, ACK: !p.syn, FIN: p.fin, RST: p.rst, PSH: p.psh, CWR: p.cwr,
		Options: []layers.TCPOption{{OptionType: layers.TCPOptionKindTimestamps, OptionData: pattern(8)}},
	}, p.payload)
}

func (p packet) ip() []byte {
	h := p.header()
	if !p.extended || h.dst.Is4() {
		return h.around(p.transport())
	}
	hopByHop, routing := []byte{43, 0, 1, 4, 7: 0}, []byte{60, 0, 253, 0, 7: 0}
	destination := []byte{byte(h.protocol), 1, 1, 12, 15: 0}
	h.protocol = layers.IPProtocolIPv6HopByHop
	return h.around(slices.Concat(hopByHop, routing, destination, p.transport()))
}

// fragments cuts the packet into pieces with size bytes behind their IP headers.
func (p packet) fragments(size int) (all [][]byte) {
	whole := p.transport()
	for at := 0; at < len(whole); at += size {
		h, part, more := p.header(), whole[at:min(at+size, len(whole))], 0
		if at+size < len(whole) {
			more = 1
		}
		h.flags, h.offset = layers.IPv4Flag(more), uint16(at/8)
		if h.dst.Is6() {
			part = slices.Concat(fragmentHeader(h.protocol, at|more, p.id), part)
			h.protocol = layers.IPProtocolIPv6Fragment
		}
		all = append(all, h.around(part))
	}
	return all
}

func fragmentHeader(next layers.IPProtocol, field int, id uint16) []byte {
	return be.AppendUint32(be.AppendUint16([]byte{byte(next), 0}, uint16(field)), uint32(id))
}

func etherType(ip []byte) layers.EthernetType {
	if ip[0]>>4 == 4 {
		return layers.EthernetTypeIPv4
	}
	return layers.EthernetTypeIPv6
}

// ethernet makes a frame without padding.
func ethernet(to, from [6]byte, vlan uint16, kind layers.EthernetType, payload []byte) []byte {
	if vlan != 0 {
		kind, payload = layers.EthernetTypeDot1Q, serialize(&layers.Dot1Q{VLANIdentifier: vlan, Type: kind}, gopacket.Payload(payload))
	}
	return serialize(&layers.Ethernet{DstMAC: to[:], SrcMAC: from[:], EthernetType: kind}, gopacket.Payload(payload))[:14+len(payload)]
}

func inbound(vlan uint16, ip []byte) []byte {
	return ethernet(ownMAC, routerMAC, vlan, etherType(ip), ip)
}

// patched is a copy of b with other bytes at an offset.
func patched(b []byte, at int, with ...byte) []byte {
	b = bytes.Clone(b)
	copy(b[at:], with)
	return b
}
