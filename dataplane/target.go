package dataplane

import (
	"encoding/binary"

	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/route"
	"github.com/weir-lb/weir/internal/wire"
)

const (
	// maxHeader holds the longest: tagged Ethernet, IPv6, UDP, VXLAN and Ethernet again.
	maxHeader = 96
	greSize   = 4
	gueSize   = 4
	vxlanSize = 8
	// entropyPorts starts the dynamic range, from which outer source ports come (RFC 7348).
	entropyPorts = 0xc000
)

// A target is how packets reach one backend. It fills two cache lines, and most use only the second.
type target struct {
	_ [16]byte
	// header is all that goes in front of the IP packet, aligned to the end.
	header [maxHeader]byte
	// sum is that of the outer IPv4 header, less its length and class.
	sum uint32
	// mtu is the longest packet that passes, and plainLimit the longest that needs only wrap.
	mtu, plainLimit uint16
	// size is the header's length, and tunnel its part behind the outer Ethernet header.
	size, tunnel uint8
	port         uint8
	is4, udp     bool
	offload      bool
	multipath    bool
	fault        reason
}

// target builds the way to a backend that the flow with this entropy takes.
func (v *view) target(m member, flow uint64) target {
	if len(v.ports) == 0 {
		return target{fault: dropNoRoute}
	}
	hop, outcome := v.routes.Next(m.backend.Address, flow)
	if m.backend.MAC != (config.MAC{}) {
		if outcome == route.NoRoute {
			hop = route.Hop{MTU: v.ports[0].MTU, Source: v.ports[0].Source(m.backend.Address)}
		}
		hop.MAC, outcome = m.backend.MAC, route.Single
	} else if m.service.Forward == config.DSR {
		// The packet is still addressed to the VIP, so a gateway would send it straight back.
		hop, outcome = v.routes.Direct(m.backend.Address)
	}
	var t target
	switch inner := wire.AddrOf(m.service.VIP); {
	case outcome == route.NoRoute:
		t.fault = dropNoRoute
	case outcome == route.Unresolved:
		t.fault = dropNoNeighbor
	case m.service.Forward == config.DSR || m.service.Forward == config.NAT:
		t = v.linkTarget(hop, inner.EtherType())
	case !hop.Source.IsValid():
		t.fault = dropNoSource
	default:
		t = v.tunnelTarget(hop, m, inner)
	}
	if t.multipath = outcome == route.Multipath; !t.multipath && m.service.Forward != config.NAT {
		t.plainLimit = t.mtu
	}
	return t
}

// linkTarget hands packets to a neighbour as they are.
func (v *view) linkTarget(hop route.Hop, etherType uint16) target {
	var t target
	t.putLink(&v.ports[hop.Port], hop, etherType, 0)
	return t
}

// putLink writes the Ethernet header, and returns the space for a tunnel's headers behind it.
func (t *target) putLink(p *port, hop route.Hop, etherType uint16, tunnel int) []byte {
	link := wire.Link{To: hop.MAC, From: p.MAC, VLAN: p.VLAN}
	t.port, t.mtu = uint8(hop.Port), uint16(max(hop.MTU-tunnel, 0))
	t.size, t.tunnel = uint8(link.Size()+tunnel), uint8(tunnel)
	return link.Put(t.header[maxHeader-t.size:], etherType)
}

func (v *view) tunnelTarget(hop route.Hop, m member, inner wire.Addr) target {
	p, to := &v.ports[hop.Port], wire.AddrOf(m.backend.Address)
	var space [maxHeader]byte
	protocol, n := putTunnel(space[:], m.service, inner, p.MAC)
	t := target{is4: to.Is4(), udp: protocol == wire.UDP, offload: p.UDPChecksum}
	ip := t.putLink(p, hop, to.EtherType(), to.HeaderSize()+n)
	copy(wire.PutIP(ip, wire.AddrOf(hop.Source), to, protocol, 0), space[:n])
	if t.is4 {
		clear(ip[2:4])
		clear(ip[10:12])
		t.sum = uint32(wire.Sum(ip[:wire.IPv4Size]))
	}
	return t
}

// putTunnel writes what lies between the outer and the inner IP header into zeroed space.
func putTunnel(b []byte, s *config.Service, inner wire.Addr, mac [6]byte) (protocol uint8, n int) {
	be, innerProtocol := binary.BigEndian, uint8(wire.IPv6)
	if inner.Is4() {
		innerProtocol = wire.IPIP
	}
	switch s.Forward {
	case config.GRE: // RFC 2784
		be.PutUint16(b[2:], inner.EtherType())
		return wire.GRE, greSize
	case config.GUE: // variant 0, with no options
		be.PutUint16(b[2:], s.Tunnel.Port)
		b[wire.UDPSize+1] = innerProtocol
		return wire.UDP, wire.UDPSize + gueSize
	case config.VXLAN: // RFC 7348
		be.PutUint16(b[2:], s.Tunnel.Port)
		be.PutUint64(b[wire.UDPSize:], 0x08<<56|uint64(s.Tunnel.VNI)<<8)
		link := wire.Link{To: s.Tunnel.MAC, From: mac}
		link.Put(b[wire.UDPSize+vxlanSize:], inner.EtherType())
		return wire.UDP, wire.UDPSize + vxlanSize + wire.EthernetSize
	}
	return innerProtocol, 0
}

// wrap puts the header in front of a packet that starts at least maxHeader into its mbuf.
// Copies of a fixed size are the fastest, and what they spill lands in the headroom.
func (t *target) wrap(f *frame, hash uint64) {
	be, m, start := binary.BigEndian, f.mbuf, int(f.start)
	room := m.Room()
	head, begin := (*[maxHeader]byte)(room[start-maxHeader:start]), start-int(t.size)
	if t.tunnel == 0 {
		if t.size > wire.EthernetSize {
			be.PutUint32(head[maxHeader-18:], be.Uint32(t.header[maxHeader-18:]))
		}
		be.PutUint64(head[maxHeader-14:], be.Uint64(t.header[maxHeader-14:]))
		be.PutUint64(head[maxHeader-8:], be.Uint64(t.header[maxHeader-8:]))
		m.SetFrame(begin, int(m.DataOff)+int(m.DataLen)-begin) // keeps the padding
		return
	}
	if t.size > 48 {
		copy48(head[:], t.header[:])
	}
	copy48(head[48:], t.header[48:])
	m.SetFrame(begin, int(t.size)+int(f.length))

	length := uint32(t.tunnel) + uint32(f.length)
	ip := (*[wire.IPv4Size]byte)(head[maxHeader-t.tunnel:])
	if t.is4 {
		be.PutUint32(ip[:], 0x45<<24|uint32(f.class)<<16|length)
		be.PutUint16(ip[10:], ^wire.Fold(t.sum+uint32(f.class)+length))
	} else {
		be.PutUint32(ip[:], 6<<28|uint32(f.class)<<20|max(uint32(entropy(hash))>>12, 1))
		be.PutUint16(ip[4:], uint16(length-wire.IPv6Size))
	}
	if t.udp {
		t.finishUDP(f, room[start-int(t.tunnel):][:length], hash)
	}
}

// copy48 is three vector moves; copy would be a call, because the two might overlap.
func copy48(to, from []byte) {
	*(*[16]byte)(to) = [16]byte(from)
	*(*[16]byte)(to[16:]) = [16]byte(from[16:])
	*(*[16]byte)(to[32:]) = [16]byte(from[32:])
}

// finishUDP leaves the checksum out over IPv4, as RFC 7348 advises. IPv6 receivers insist on one.
func (t *target) finishUDP(f *frame, ip []byte, hash uint64) {
	be, udp := binary.BigEndian, ip[wire.IPv4Size:]
	if !t.is4 {
		udp = ip[wire.IPv6Size:]
	}
	be.PutUint16(udp, entropyPorts|uint16(entropy(hash)))
	be.PutUint16(udp[4:], uint16(len(udp)))
	switch {
	case t.is4:
	case t.offload:
		be.PutUint16(udp[6:], wire.PseudoSum(ip, wire.UDP, len(udp)))
		f.mbuf.OffloadUDP6(int(t.size - t.tunnel))
	default:
		wire.Seal(ip, udp, wire.UDP)
	}
}
