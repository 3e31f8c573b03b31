package wire

import (
	"encoding/binary"
	"net/netip"
)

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
	if a.Is4() {
		var b [4]byte
		be.PutUint32(b[:], uint32(a.Lo))
		return netip.AddrFrom4(b)
	}
	var b [16]byte
	a.Put(b[:])
	return netip.AddrFrom16(b)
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

// HeaderSize is the length of an IP header of the address's family, without options.
func (a Addr) HeaderSize() int {
	if a.Is4() {
		return IPv4Size
	}
	return IPv6Size
}
