package dataplane

import (
	"encoding/binary"

	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/packet/route"
	"github.com/weir-lb/weir/internal/packet/wire"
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
// The kernel's generator mirrors its layout.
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
	shape        shape
	is4          bool
	offload      bool
	multipath    bool
	fault        reason
}

// A shape is what wrap has to fill in behind the copy of a header.
type shape uint8

const (
	inUDP shape = iota
	linkOnly
	inIPv4
	inIPv6
)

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
	t := target{shape: linkOnly}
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
	t := target{is4: to.Is4(), offload: p.UDPChecksum}
	ip := t.putLink(p, hop, to.EtherType(), to.HeaderSize()+n)
	copy(wire.PutIP(ip, wire.AddrOf(hop.Source), to, protocol, 0), space[:n])
	switch {
	case protocol == wire.UDP:
		t.shape = inUDP
	case t.is4:
		t.shape = inIPv4
	default:
		t.shape = inIPv6
	}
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
