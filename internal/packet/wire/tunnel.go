package wire

// The GRE header (RFC 2784), without a checksum.
//
//	  0               8               16              24            31
//	  +---------------------------------------------------------------+
//	0 |      flags and version: 0     |   protocol, as an EtherType   |
//	  +---------------------------------------------------------------+
const (
	GREProtocol = 2
	GRESize     = 4
)

// The GUE header: variant 0, without options. It follows a UDP header.
//
//	  0               8               16              24            31
//	  +---------------------------------------------------------------+
//	0 |variant, length|  IP protocol  |            flags: 0           |
//	  +---------------------------------------------------------------+
const (
	GUEProtocol = 1
	GUESize     = 4
)

// The VXLAN header (RFC 7348). It lies between a UDP header and the inner Ethernet header.
//
//	  0               8               16              24            31
//	  +---------------------------------------------------------------+
//	0 |     flags     |                    reserved                   |
//	  +---------------------------------------------------------------+
//	4 |                      VNI                      |    reserved   |
//	  +---------------------------------------------------------------+
const (
	VXLANFlags = 0
	VXLANVNI   = 4
	VXLANSize  = 8
)

// VXLANValidVNI is the one flag that a VXLAN header must have.
const VXLANValidVNI = 0x08
