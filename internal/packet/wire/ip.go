package wire

// The IPv4 header (RFC 791).
//
//	   0               8               16              24            31
//	   +---------------------------------------------------------------+
//	 0 |version|  IHL  |      TOS      |          total length         |
//	   +---------------------------------------------------------------+
//	 4 |         identification        |flags|     fragment offset     |
//	   +---------------------------------------------------------------+
//	 8 |      TTL      |    protocol   |        header checksum        |
//	   +---------------------------------------------------------------+
//	12 |                         source address                        |
//	   +---------------------------------------------------------------+
//	16 |                      destination address                      |
//	   +---------------------------------------------------------------+
const (
	IPv4VersionIHL  = 0
	IPv4TOS         = 1
	IPv4TotalLength = 2
	IPv4ID          = 4
	IPv4Fragment    = 6
	IPv4TTL         = 8
	IPv4Protocol    = 9
	IPv4Checksum    = 10
	IPv4Src         = 12
	IPv4Dst         = 16
	IPv4Size        = 20
)

// IPv4NoOptions is the first byte of an IPv4 header without options: version 4, IHL 5.
const IPv4NoOptions = 0x45

// The bits of the field at IPv4Fragment.
const (
	DontFragment       = 0x4000
	MoreFragments      = 0x2000
	FragmentOffsetMask = 0x1fff
)

// The IPv6 header (RFC 8200).
//
//	   0               8               16              24            31
//	   +---------------------------------------------------------------+
//	 0 |version| traffic class |               flow label              |
//	   +---------------------------------------------------------------+
//	 4 |         payload length        |  next header  |   hop limit   |
//	   +---------------------------------------------------------------+
//	 8 |                   source address (16 bytes)                   |
//	   +---------------------------------------------------------------+
//	24 |                 destination address (16 bytes)                |
//	   +---------------------------------------------------------------+
const (
	IPv6PayloadLength = 4
	IPv6NextHeader    = 6
	IPv6HopLimit      = 7
	IPv6Src           = 8
	IPv6Dst           = 24
	IPv6Size          = 40
)

// The start of an IPv6 extension header. Its length leaves out the first 8 bytes.
//
//	0             1        2
//	+-------------+--------+----------+
//	| next header | length | data ... |
//	+-------------+--------+----------+
const (
	extensionNextHeader = 0
	extensionLength     = 1
	extensionMinSize    = 8
)

// The IPv6 fragment header. M means that more fragments follow.
//
//	  0               8               16              24            31
//	  +---------------------------------------------------------------+
//	0 |  next header  |    reserved   |     fragment offset     |res|M|
//	  +---------------------------------------------------------------+
//	4 |                         identification                        |
//	  +---------------------------------------------------------------+
const (
	fragment6Offset = 2
	fragment6ID     = 4
	fragment6Size   = 8

	fragment6OffsetMask = 0xfff8
	fragment6More       = 1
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

// MinIPv6MTU is what every IPv6 path carries (RFC 8200).
const MinIPv6MTU = 1280

const hopLimit = 64

// PutIP writes an IPv4 or IPv6 header without options, for a payload of n bytes. It returns the rest of b.
func PutIP(b []byte, src, dst Addr, protocol uint8, n int) []byte {
	if !dst.Is4() {
		be.PutUint64(b, 6<<60|uint64(n)<<16|uint64(protocol)<<8|hopLimit)
		src.Put(b[IPv6Src:IPv6Dst])
		dst.Put(b[IPv6Dst:IPv6Size])
		return b[IPv6Size:]
	}
	be.PutUint64(b, IPv4NoOptions<<56|uint64(IPv4Size+n)<<32|DontFragment)
	b[IPv4TTL], b[IPv4Protocol] = hopLimit, protocol
	src.Put(b[IPv4Src:IPv4Dst])
	dst.Put(b[IPv4Dst:IPv4Size])
	SetIPv4Checksum(b)
	return b[IPv4Size:]
}
