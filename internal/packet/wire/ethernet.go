package wire

// The Ethernet header.
//
//	0                 6            12
//	+-----------------+------------+-----------+
//	| destination MAC | source MAC | EtherType |
//	+-----------------+------------+-----------+
const (
	EthernetDst  = 0
	EthernetSrc  = 6
	EthernetType = 12
	EthernetSize = 14
)

// An Ethernet header with an 802.1Q tag. The TCI is 4 bits of priority and drop eligibility, then the VLAN ID.
//
//	0                 6            12         14    16
//	+-----------------+------------+----------+-----+-----------+
//	| destination MAC | source MAC | TypeVLAN | TCI | EtherType |
//	+-----------------+------------+----------+-----+-----------+
const (
	VLANTag       = 12
	VLANTCI       = 14
	VLANEtherType = 16
	VLANTagSize   = 4
)

// EtherTypes.
const (
	TypeIPv4 = 0x0800
	TypeARP  = 0x0806
	TypeVLAN = 0x8100
	TypeIPv6 = 0x86dd
)

// Ethernet is an Ethernet header, tagged unless VLAN is 0.
type Ethernet struct {
	Dst, Src [6]byte
	VLAN     uint16
}

// Size is the header's length.
func (e *Ethernet) Size() int {
	if e.VLAN != 0 {
		return EthernetSize + VLANTagSize
	}
	return EthernetSize
}

// Put writes the header and returns what follows it in b.
func (e *Ethernet) Put(b []byte, etherType uint16) []byte {
	copy(b[EthernetDst:], e.Dst[:])
	copy(b[EthernetSrc:], e.Src[:])
	if e.VLAN != 0 {
		be.PutUint32(b[VLANTag:], TypeVLAN<<16|uint32(e.VLAN))
		b = b[VLANTagSize:]
	}
	be.PutUint16(b[EthernetType:], etherType)
	return b[EthernetSize:]
}
