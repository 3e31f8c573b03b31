package route

import "net/netip"

// neighborTable holds the neighbours of one port. IPv4 has its own map because 32-bit keys are the quickest.
type neighborTable struct {
	v4 map[uint32][6]byte
	v6 map[addrKey][6]byte
}

func (m *neighborTable) get(addr netip.Addr) (mac [6]byte, known bool) {
	if n := keyOf(addr); addr.Is4() {
		mac, known = m.v4[uint32(n.hi>>32)]
	} else {
		mac, known = m.v6[n]
	}
	return mac, known
}

func (m *neighborTable) set(addr netip.Addr, mac [6]byte) {
	if m.v4 == nil {
		m.v4, m.v6 = map[uint32][6]byte{}, map[addrKey][6]byte{}
	}
	if n := keyOf(addr); addr.Is4() {
		m.v4[uint32(n.hi>>32)] = mac
	} else {
		m.v6[n] = mac
	}
}
