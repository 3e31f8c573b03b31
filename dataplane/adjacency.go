package dataplane

import (
	"encoding/binary"
	"math/bits"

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
	// For nat it is what the new address adds to the header's sum.
	sum uint32
	// mtu is the longest packet that fits, and 0 if all are dropped.
	mtu uint16
	_   uint16
	// size is the header's length, and tunnelSize its part behind the outer Ethernet header.
	size, tunnelSize uint8
	port             uint8
	encap            encapType
	is4              bool
	offload          bool
	drop             dropReason
}

// An encapType says which fields encapsulate must fill in after it copies the header.
type encapType uint8

const (
	encapUDP6 encapType = iota
	encapIPv4
	encapL2
	encapIPv6
	encapUDP4
	encapNAT4
	encapNAT6
)

// adjacency builds a backend's adjacency over one of the paths of its route.
func (v *view) adjacency(m member, path int) adjacency {
	if len(v.ports) == 0 {
		return adjacency{drop: dropNoRoute}
	}
	hop, outcome := v.routes.Path(m.backend.Address, path)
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
	case m.service.Forward == config.DSR, m.service.Forward == config.FullNAT:
		adj = v.l2Adjacency(hop, inner.EtherType())
	case m.service.Forward == config.NAT:
		adj = v.l2Adjacency(hop, inner.EtherType())
		adj.putNAT(m)
	case !hop.Source.IsValid():
		adj.drop = dropNoSource
	default:
		adj = v.tunnelAdjacency(hop, m, inner)
	}
	return adj
}

// l2Adjacency sends packets to a neighbour with only a new Ethernet header.
func (v *view) l2Adjacency(hop route.Hop, etherType uint16) adjacency {
	adj := adjacency{encap: encapL2}
	adj.putEthernet(&v.ports[hop.Port], hop, etherType, 0)
	return adj
}

// A nat adjacency keeps these in the part of header that its Ethernet header leaves free, in the order of the wire.
const (
	natAddress = 48
	natPort    = natAddress + 16 // 0 keeps the packet's
	natSum     = natPort + 4     // what the two add to a TCP or UDP checksum's sum
)

// putNAT prepares the translation for the assembly. Every packet has the same old address, and the
// same old port if that changes, so the checksums' corrections are known in advance.
func (adj *adjacency) putNAT(m member) {
	old, next := m.service.VIP.AsSlice(), m.backend.Address.AsSlice()
	if adj.encap = encapNAT6; m.service.VIP.Is4() {
		adj.encap = encapNAT4
	}
	difference := func() uint32 {
		return uint32(bits.ReverseBytes16(wire.FoldChecksum(uint32(^wire.Sum(old)) + uint32(wire.Sum(next)))))
	}
	copy(adj.header[natAddress:], next)
	adj.sum = difference()
	if m.backend.Port != 0 {
		old, next = binary.BigEndian.AppendUint16(old, m.service.Port.First), binary.BigEndian.AppendUint16(next, m.backend.Port)
		binary.BigEndian.PutUint16(adj.header[natPort:], m.backend.Port)
	}
	binary.LittleEndian.PutUint32(adj.header[natSum:], difference())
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
	case protocol == wire.UDP && adj.is4:
		adj.encap = encapUDP4
	case protocol == wire.UDP:
		adj.encap = encapUDP6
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
