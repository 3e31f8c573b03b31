package wire

// TCP and UDP headers both start with the ports.
//
//	0             2
//	+-------------+------------------+
//	| source port | destination port |
//	+-------------+------------------+
const (
	SrcPort   = 0
	DstPort   = 2
	portsSize = 4
)

// The TCP header (RFC 9293). The data offset is its length in 32-bit words.
//
//	   0               8               16              24            31
//	   +---------------------------------------------------------------+
//	 0 |          source port          |        destination port       |
//	   +---------------------------------------------------------------+
//	 4 |                        sequence number                        |
//	   +---------------------------------------------------------------+
//	 8 |                     acknowledgment number                     |
//	   +---------------------------------------------------------------+
//	12 | offset|  res  |     flags     |             window            |
//	   +---------------------------------------------------------------+
//	16 |            checksum           |         urgent pointer        |
//	   +---------------------------------------------------------------+
const (
	TCPSequence       = 4
	tcpAcknowledgment = 8
	TCPDataOffset     = 12
	TCPFlags          = 13
	TCPChecksum       = 16
	TCPSize           = 20
)

// TCP flags.
const (
	FIN = 0x01
	SYN = 0x02
	RST = 0x04
	PSH = 0x08
	ACK = 0x10
	CWR = 0x80
)

// The UDP header (RFC 768).
//
//	  0               8               16              24            31
//	  +---------------------------------------------------------------+
//	0 |          source port          |        destination port       |
//	  +---------------------------------------------------------------+
//	4 |             length            |            checksum           |
//	  +---------------------------------------------------------------+
const (
	UDPLength   = 4
	UDPChecksum = 6
	UDPSize     = 8
)
