package route

import (
	"net/netip"

	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/hrw"
)

// Defaults for an offline port.
var (
	offlineMAC     = [6]byte{0x02, 0, 0, 0, 0, 0x02}
	offlineSource4 = netip.MustParseAddr("192.0.2.2")
	offlineSource6 = netip.MustParseAddr("2001:db8::2")
)

// Offline returns the table for a replay on one port. Destinations outside the port's subnets go to its
// gateways, or directly if it has none. MACs and sources that the config lacks are made up, the same each time.
func Offline(p config.Port) *Table {
	port := Port{MAC: p.MAC, Addresses: p.Addresses, MTU: p.MTU, VLAN: p.VLAN, offline: true}
	if p.MAC == (config.MAC{}) {
		port.MAC = offlineMAC
	}
	var b Builder
	b.AddPort(port)
	b.AddSubnets(0, p.Addresses...)
	b.AddGateways(p)
	b.AddLastResort(0)
	return b.Build()
}

// syntheticMAC is locally administered and unicast: 02:04 and an IPv4 address, or 06 and a hash of an IPv6 one.
func syntheticMAC(addr netip.Addr) [6]byte {
	b := addr.As16()
	if addr.Is4() {
		return [6]byte{0x02, 0x04, b[12], b[13], b[14], b[15]}
	}
	h := hrw.Key(b[:])
	return [6]byte{0x06, byte(h >> 32), byte(h >> 24), byte(h >> 16), byte(h >> 8), byte(h)}
}

func syntheticSource(like netip.Addr) netip.Addr {
	if like.Is4() {
		return offlineSource4
	}
	return offlineSource6
}
