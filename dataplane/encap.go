package dataplane

import (
	"encoding/binary"

	"github.com/weir-lb/weir/internal/packet/wire"
)

// encapsulate puts the header in front of a packet that starts at least maxHeader into its mbuf.
// It copies a fixed size, which is fastest; the extra bytes land in the headroom.
func (adj *adjacency) encapsulate(f *frame, hash uint64) {
	be, m, start := binary.BigEndian, f.mbuf, int(f.start)
	room := m.Room()
	head, begin := (*[maxHeader]byte)(room[start-maxHeader:start]), start-int(adj.size)
	if adj.tunnelSize == 0 {
		const untaggedStart = maxHeader - wire.EthernetSize
		const taggedStart = untaggedStart - wire.VLANTagSize
		if adj.size > wire.EthernetSize {
			be.PutUint32(head[taggedStart:], be.Uint32(adj.header[taggedStart:]))
		}
		be.PutUint64(head[untaggedStart:], be.Uint64(adj.header[untaggedStart:]))
		be.PutUint64(head[maxHeader-8:], be.Uint64(adj.header[maxHeader-8:]))
		m.SetFrame(begin, int(m.DataOff)+int(m.DataLen)-begin) // keeps the padding
		return
	}
	if adj.size > 48 {
		copy48(head[:], adj.header[:])
	}
	copy48(head[48:], adj.header[48:])
	m.SetFrame(begin, int(adj.size)+int(f.length))

	length := uint32(adj.tunnelSize) + uint32(f.length)
	ip := (*[wire.IPv4Size]byte)(head[maxHeader-adj.tunnelSize:])
	if adj.is4 {
		be.PutUint32(ip[:], wire.IPv4NoOptions<<24|uint32(f.trafficClass)<<16|length)
		be.PutUint16(ip[wire.IPv4Checksum:], ^wire.FoldChecksum(adj.sum+uint32(f.trafficClass)+length))
	} else {
		be.PutUint32(ip[:], 6<<28|uint32(f.trafficClass)<<20|max(uint32(entropy(hash))>>12, 1))
		be.PutUint16(ip[wire.IPv6PayloadLength:], uint16(length-wire.IPv6Size))
	}
	if adj.encap == encapUDP4 || adj.encap == encapUDP6 {
		adj.finishUDP(f, room[start-int(adj.tunnelSize):][:length], hash)
	}
}

// copy48 is three vector moves; copy would be a call, because the two might overlap.
func copy48(to, from []byte) {
	*(*[16]byte)(to) = [16]byte(from)
	*(*[16]byte)(to[16:]) = [16]byte(from[16:])
	*(*[16]byte)(to[32:]) = [16]byte(from[32:])
}

// finishUDP leaves the checksum out over IPv4, as RFC 7348 advises. IPv6 receivers insist on one.
func (adj *adjacency) finishUDP(f *frame, ip []byte, hash uint64) {
	be, udp := binary.BigEndian, ip[wire.IPv4Size:]
	if !adj.is4 {
		udp = ip[wire.IPv6Size:]
	}
	be.PutUint16(udp[wire.SrcPort:], entropyPorts|uint16(entropy(hash)))
	be.PutUint16(udp[wire.UDPLength:], uint16(len(udp)))
	switch {
	case adj.is4:
	case adj.offload:
		be.PutUint16(udp[wire.UDPChecksum:], wire.PseudoSum(ip, wire.UDP, len(udp)))
		f.mbuf.OffloadUDP6(int(adj.size - adj.tunnelSize))
	default:
		wire.SetChecksum(ip, udp, wire.UDP)
	}
}
