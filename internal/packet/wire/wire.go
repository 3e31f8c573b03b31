// Package wire reads and writes the headers that weir handles. Nothing in it allocates.
package wire

import (
	"encoding/binary"
	"net/netip"
)

// Header sizes, without options.
const (
	EthernetSize = 14
	TagSize      = 4
	IPv4Size     = 20
	IPv6Size     = 40
	TCPSize      = 20
	UDPSize      = 8
	ICMPSize     = 8
)

// EtherTypes.
const (
	TypeIPv4 = 0x0800
	TypeARP  = 0x0806
	TypeVLAN = 0x8100
	TypeIPv6 = 0x86dd
)

// IP protocols.
const (
	ICMP   = 1
	IPIP   = 4
	TCP    = 6
	UDP    = 17
	IPv6   = 41
	GRE    = 47
	ICMPv6 = 58
)

// TCP flags.
const (
	FIN = 0x01
	SYN = 0x02
	RST = 0x04
	PSH = 0x08
	CWR = 0x80
)

// The IPv4 header's fragment field.
const (
	DontFragment  = 0x4000
	MoreFragments = 0x2000
	OffsetMask    = 0x1fff
)

// MinIPv6MTU is what every IPv6 path carries (RFC 8200).
const MinIPv6MTU = 1280

const hopLimit = 64

var be = binary.BigEndian

// An Addr is an IPv6 address, or an IPv4 address mapped into one, as two numbers.
type Addr struct{ Hi, Lo uint64 }

// Addr4 reads an IPv4 address.
func Addr4(b []byte) Addr { return Addr{0, 0xffff<<32 | uint64(binary.BigEndian.Uint32(b))} }

// Addr6 reads an IPv6 address.
func Addr6(b []byte) Addr {
	return Addr{binary.BigEndian.Uint64(b), binary.BigEndian.Uint64(b[8:])}
}

// AddrOf converts from netip.
func AddrOf(a netip.Addr) Addr {
	b := a.As16()
	return Addr6(b[:])
}

// IP converts to netip.
func (a Addr) IP() netip.Addr {
	var b [16]byte
	a.Put(b[:])
	return netip.AddrFrom16(b).Unmap()
}

// Is4 reports whether the address is IPv4.
func (a Addr) Is4() bool { return a.Hi == 0 && a.Lo>>32 == 0xffff }

// Put fills b, which is 4 or 16 bytes long.
func (a Addr) Put(b []byte) {
	if len(b) == 4 {
		be.PutUint32(b, uint32(a.Lo))
		return
	}
	be.PutUint64(b, a.Hi)
	be.PutUint64(b[8:], a.Lo)
}

// EtherType is that of a packet to or from the address.
func (a Addr) EtherType() uint16 {
	if a.Is4() {
		return TypeIPv4
	}
	return TypeIPv6
}

// HeaderSize is that of a plain IP header that carries the address.
func (a Addr) HeaderSize() int {
	if a.Is4() {
		return IPv4Size
	}
	return IPv6Size
}

// A Link is an Ethernet header, tagged unless VLAN is 0.
type Link struct {
	To, From [6]byte
	VLAN     uint16
}

// Size is the header's length.
func (l *Link) Size() int {
	if l.VLAN != 0 {
		return EthernetSize + TagSize
	}
	return EthernetSize
}

// Put writes the header and returns what follows it in b.
func (l *Link) Put(b []byte, etherType uint16) []byte {
	copy(b, l.To[:])
	copy(b[6:], l.From[:])
	if l.VLAN != 0 {
		be.PutUint32(b[12:], TypeVLAN<<16|uint32(l.VLAN))
		b = b[TagSize:]
	}
	be.PutUint16(b[12:], etherType)
	return b[EthernetSize:]
}

// PutIP writes a plain header of the addresses' family for a payload of n bytes, and returns what
// follows it in b.
func PutIP(b []byte, from, to Addr, protocol uint8, n int) []byte {
	if !to.Is4() {
		be.PutUint64(b, 6<<60|uint64(n)<<16|uint64(protocol)<<8|hopLimit)
		from.Put(b[8:24])
		to.Put(b[24:40])
		return b[IPv6Size:]
	}
	be.PutUint64(b, 0x45<<56|uint64(IPv4Size+n)<<32|DontFragment)
	b[8], b[9] = hopLimit, protocol
	from.Put(b[12:16])
	to.Put(b[16:20])
	SealIPv4(b)
	return b[IPv4Size:]
}
