package dataplane

import (
	"encoding/binary"

	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/packet/route"
	"github.com/weir-lb/weir/internal/packet/wire"
)

const (
	// maxHeader fits the longest header: tagged Ethernet, IPv6, UDP, VXLAN and Ethernet again.
	maxHeader = 96
	// entropyPorts starts the dynamic range, from which outer source ports come (RFC 7348).
	entropyPorts = 0xc000
)

// An adjacency is the way to one backend: the output port and a prebuilt header. It fills two cache
// lines, and most packets read only the second. internal/gen/dataplane repeats its field offsets.
type adjacency struct {
	_ [16]byte
	// header is all that goes in front of the IP packet, aligned to the end.
	header [maxHeader]byte
	// sum is the checksum sum of the outer IPv4 header, without its total length and TOS.
	sum uint32
	// mtu is the longest packet that fits. fastPathMTU is the same, or 0 if all need the slow path.
	mtu, fastPathMTU uint16
	// size is the header's length, and tunnelSize its part behind the outer Ethernet header.
	size, tunnelSize uint8
	port             uint8
	encap            encapType
	is4              bool
	offload          bool
	multipath        bool
	drop             dropReason
}

// An encapType says which fields encapsulate must fill in after it copies the header.
type encapType uint8

const (
	encapUDP encapType = iota
	encapL2
	encapIPv4
	encapIPv6
)

// adjacency builds a backend's adjacency. On a multipath route, the flow's entropy picks the next hop.
func (v *view) adjacency(m member, flow uint64) adjacency {
	if len(v.ports) == 0 {
		return adjacency{drop: dropNoRoute}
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
	var adj adjacency
	switch inner := wire.AddrOf(m.service.VIP); {
	case outcome == route.NoRoute:
		adj.drop = dropNoRoute
	case outcome == route.Unresolved:
		adj.drop = dropNoNeighbor
	case m.service.Forward == config.DSR || m.service.Forward == config.NAT:
		adj = v.l2Adjacency(hop, inner.EtherType())
	case !hop.Source.IsValid():
		adj.drop = dropNoSource
	default:
		adj = v.tunnelAdjacency(hop, m, inner)
	}
	if adj.multipath = outcome == route.Multipath; !adj.multipath && m.service.Forward != config.NAT {
		adj.fastPathMTU = adj.mtu
	}
	return adj
}

// l2Adjacency sends packets to a neighbour with only a new Ethernet header.
func (v *view) l2Adjacency(hop route.Hop, etherType uint16) adjacency {
	adj := adjacency{encap: encapL2}
	adj.putEthernet(&v.ports[hop.Port], hop, etherType, 0)
	return adj
}

// putEthernet writes the Ethernet header, and returns the space for a tunnel's headers behind it.
func (adj *adjacency) putEthernet(p *port, hop route.Hop, etherType uint16, tunnel int) []byte {
	link := wire.Ethernet{Dst: hop.MAC, Src: p.MAC, VLAN: p.VLAN}
	adj.port, adj.mtu = uint8(hop.Port), uint16(max(hop.MTU-tunnel, 0))
	adj.size, adj.tunnelSize = uint8(link.Size()+tunnel), uint8(tunnel)
	return link.Put(adj.header[maxHeader-adj.size:], etherType)
}

func (v *view) tunnelAdjacency(hop route.Hop, m member, inner wire.Addr) adjacency {
	p, to := &v.ports[hop.Port], wire.AddrOf(m.backend.Address)
	var scratch [maxHeader]byte
	protocol, n := putTunnel(scratch[:], m.service, inner, p.MAC)
	adj := adjacency{is4: to.Is4(), offload: p.UDPChecksum}
	ip := adj.putEthernet(p, hop, to.EtherType(), to.HeaderSize()+n)
	copy(wire.PutIP(ip, wire.AddrOf(hop.Source), to, protocol, 0), scratch[:n])
	switch {
	case protocol == wire.UDP:
		adj.encap = encapUDP
	case adj.is4:
		adj.encap = encapIPv4
	default:
		adj.encap = encapIPv6
	}
	if adj.is4 {
		clear(ip[wire.IPv4TotalLength:][:2])
		clear(ip[wire.IPv4Checksum:][:2])
		adj.sum = uint32(wire.Sum(ip[:wire.IPv4Size]))
	}
	return adj
}

// putTunnel writes what lies between the outer and the inner IP header into zeroed space.
func putTunnel(b []byte, s *config.Service, inner wire.Addr, mac [6]byte) (protocol uint8, n int) {
	be, innerProtocol := binary.BigEndian, uint8(wire.IPv6)
	if inner.Is4() {
		innerProtocol = wire.IPIP
	}
	switch s.Forward {
	case config.GRE: // RFC 2784
		be.PutUint16(b[wire.GREProtocol:], inner.EtherType())
		return wire.GRE, wire.GRESize
	case config.GUE: // variant 0, with no options
		be.PutUint16(b[wire.DstPort:], s.Tunnel.Port)
		b[wire.UDPSize+wire.GUEProtocol] = innerProtocol
		return wire.UDP, wire.UDPSize + wire.GUESize
	case config.VXLAN: // RFC 7348
		be.PutUint16(b[wire.DstPort:], s.Tunnel.Port)
		b[wire.UDPSize+wire.VXLANFlags] = wire.VXLANValidVNI
		be.PutUint32(b[wire.UDPSize+wire.VXLANVNI:], uint32(s.Tunnel.VNI)<<8)
		link := wire.Ethernet{Dst: s.Tunnel.MAC, Src: mac}
		link.Put(b[wire.UDPSize+wire.VXLANSize:], inner.EtherType())
		return wire.UDP, wire.UDPSize + wire.VXLANSize + wire.EthernetSize
	}
	return innerProtocol, 0
}
