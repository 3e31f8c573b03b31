package dataplane

import (
	"encoding/binary"

	"github.com/weir-lb/weir/internal/packet/wire"
)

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
	if t.shape == inUDP {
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
