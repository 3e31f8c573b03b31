// Package subnet has the arithmetic on prefixes that net/netip lacks.
package subnet

import (
	"encoding/binary"
	"net/netip"
)

// Broadcast is the zero Addr for a subnet that has no broadcast address: IPv6, a /31 or a /32.
func Broadcast(p netip.Prefix) netip.Addr {
	if !p.Addr().Is4() || p.Bits() > 30 {
		return netip.Addr{}
	}
	b := p.Addr().As4()
	binary.BigEndian.PutUint32(b[:], binary.BigEndian.Uint32(b[:])|^uint32(0)>>p.Bits())
	return netip.AddrFrom4(b)
}
