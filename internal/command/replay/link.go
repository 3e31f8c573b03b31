package replay

import (
	"encoding/binary"
	"fmt"

	"github.com/gopacket/gopacket/layers"

	"github.com/weir-lb/weir/internal/packet/wire"
)

// A linkType is a number from https://www.tcpdump.org/linktypes.html.
type linkType uint16

const linkEthernet linkType = 1

// notIP is the EtherType for whatever else a link carries. IEEE keeps it for local use.
const notIP = 0x88b5

// A linkHeader is what a link's own header says about a packet.
type linkHeader struct {
	size int
	// ethernet says that a whole Ethernet frame follows. Otherwise etherType says what does.
	ethernet  bool
	etherType uint16
	src       []byte // a MAC, or nil
	// tap is set on links that can show one packet several times.
	tap tap
	// end, if not 0, is where the packet ends. The link may have cut it there without saying so.
	end int
}

// A link reads the header of a packet that has at least minSize bytes.
type link struct {
	minSize int
	read    func(b []byte) linkHeader
}

var links = map[linkType]link{
	linkEthernet: ethernetAfter(0),
	240:          ethernetAfter(4),  // NETANALYZER
	241:          ethernetAfter(12), // NETANALYZER_TRANSPARENT
	274:          ethernetAfter(8),  // ETHERNET_MPACKET

	113: {16, readSLL},
	276: {20, readSLL2},
	239: {4, readNFLOG},

	101: ipAfter(0),  // RAW
	12:  ipAfter(0),  // RAW, as most systems number it
	14:  ipAfter(0),  // RAW on OpenBSD
	228: ipAfter(0),  // IPV4
	229: ipAfter(0),  // IPV6
	8:   ipAfter(16), // SLIP
	109: ipAfter(12), // ENC
	226: ipAfter(24), // IPNET
	0:   {4, readLoopback},
	108: {4, readLoopback},
	117: {1, func(b []byte) linkHeader { return ipAt(b, align4(int(b[0]))) }}, // PFLOG

	9:   pppAfter(0), // PPP
	50:  pppAfter(0), // PPP_HDLC
	51:  pppAfter(6), // PPP_ETHER
	166: pppAfter(2), // PPP_PPPD
	204: pppAfter(1), // PPP_WITH_DIR

	104: typeAt(2, 4),   // C_HDLC
	112: typeAt(2, 4),   // C_HDLC on NetBSD
	205: typeAt(3, 5),   // C_HDLC_WITH_DIR
	242: typeAt(40, 44), // IPOIB
	10:  typeAt(19, 21), // FDDI
	100: typeAt(6, 8),   // ATM_RFC1483
	106: typeAt(6, 8),   // ATM_CLIP
}

// These put a header of their own before that of another link. They are added late because they refer to links.
func init() {
	links[192] = link{8, func(b []byte) linkHeader { return nested(b, int(le.Uint16(b[2:])), le.Uint32(b[4:])) }} // PPI
	links[258] = link{12, func(b []byte) linkHeader { return nested(b, int(le.Uint32(b)), le.Uint32(b[8:])) }}    // PKTAP
}

func (t linkType) carriesIP() bool { return links[t].read != nil }

func (t linkType) refusal() error {
	return fmt.Errorf(`its link type is %d (%s), from which replay cannot take IP packets; capture on an Ethernet interface, or on "any"`,
		t, layers.LinkType(t))
}

// header returns a size beyond b if b ends inside the header.
func (l link) header(b []byte) linkHeader {
	if len(b) < l.minSize {
		return linkHeader{size: l.minSize}
	}
	return l.read(b)
}

func nested(b []byte, size int, inner uint32) linkHeader {
	t := linkType(inner)
	if size > len(b) || t == 192 || t == 258 || !t.carriesIP() {
		return linkHeader{size: size, etherType: notIP}
	}
	h := links[t].header(b[size:])
	if h.size += size; h.end != 0 {
		h.end += size
	}
	return h
}

func ethernetAfter(size int) link {
	return link{size, func([]byte) linkHeader { return linkHeader{size: size, ethernet: true} }}
}

func typeAt(offset, size int) link {
	return link{size, func(b []byte) linkHeader { return linkHeader{size: size, etherType: be.Uint16(b[offset:])} }}
}

func ipAfter(size int) link {
	return link{size, func(b []byte) linkHeader { return ipAt(b, size) }}
}

// ipAt tells the IP version from the packet itself.
func ipAt(b []byte, size int) linkHeader {
	switch {
	case size >= len(b):
		return linkHeader{size: size + 1}
	case b[size]>>4 == 4:
		return linkHeader{size: size, etherType: wire.TypeIPv4}
	case b[size]>>4 == 6:
		return linkHeader{size: size, etherType: wire.TypeIPv6}
	}
	return linkHeader{size: size, etherType: notIP}
}

// readLoopback reads NULL and LOOP: an address family in either byte order. Systems differ on that of IPv6.
func readLoopback(b []byte) linkHeader {
	switch min(be.Uint32(b), le.Uint32(b)) {
	case 2, 10, 23, 24, 26, 28, 30:
		return ipAt(b, 4)
	}
	return linkHeader{size: 4, etherType: notIP}
}

// pppAfter reads PPP, whose address and control bytes are optional, as is a leading zero of its protocol (RFC 1661).
func pppAfter(skip int) link {
	return link{skip + 4, func(b []byte) linkHeader {
		size := skip
		switch b[size] {
		case 0x0f, 0x8f: // Cisco's HDLC, which shares PPP_HDLC
			return linkHeader{size: size + 4, etherType: be.Uint16(b[size+2:])}
		case 0xff:
			size += 2
		}
		if b[size] == 0 {
			size++
		}
		if b[size] == 0x21 || b[size] == 0x57 {
			return ipAt(b, size+1)
		}
		return linkHeader{size: size, etherType: notIP}
	}}
}

// sllOutgoing is the packet type of what the host sent.
const sllOutgoing = 4

func readSLL(b []byte) linkHeader {
	return linkHeader{size: 16, etherType: be.Uint16(b[14:]), src: macOf(b[6:], b[5]),
		tap: tap{known: true, vague: true, outgoing: b[1] == sllOutgoing}}
}

func readSLL2(b []byte) linkHeader {
	return linkHeader{size: 20, etherType: be.Uint16(b), src: macOf(b[12:], b[11]),
		tap: tap{known: true, place: be.Uint32(b[4:]), outgoing: b[10] == sllOutgoing}}
}

func macOf(address []byte, size byte) []byte {
	if size != 6 {
		return nil
	}
	return address[:6]
}

// readNFLOG walks the attributes up to the packet. They are in the byte order of the capturing host.
func readNFLOG(b []byte) linkHeader {
	const packetHeader, payload = 1, 9
	var order binary.ByteOrder = le
	if len(b) >= 8 && b[6] == 0 { // every type is below 256
		order = be
	}
	var hook tap
	for at := 4; at+4 <= len(b); {
		size, kind := int(order.Uint16(b[at:])), order.Uint16(b[at+2:])
		switch {
		case size < 4:
			return linkHeader{size: at, etherType: notIP}
		case kind == packetHeader && at+8 <= len(b):
			hook = tap{known: true, place: uint32(b[at+6])}
		case kind == payload:
			h := ipAt(b, at+4)
			h.tap, h.end = hook, at+size
			return h
		}
		at += align4(size)
	}
	return linkHeader{size: len(b) + 1}
}
