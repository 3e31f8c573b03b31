package wire

// PlainSize reaches the checksum of a TCP header behind an IPv6 header.
const PlainSize = IPv6Size + TCPSize

// Readdress replaces both addresses and both ports of a TCP or UDP packet that has no IP options or
// extension headers. ports has the source's above the destination's. It is Translate for the fast path.
func Readdress(ip *[PlainSize]byte, src, dst Addr, ports uint32, udp bool) {
	var change uint64 // what the new fields add to a sum
	transport := (*[TCPSize]byte)(ip[IPv4Size:])
	if ip[0] == IPv4NoOptions {
		change = replace64((*[8]byte)(ip[IPv4Src:]), src.Lo<<32|dst.Lo&0xffffffff)
		be.PutUint16(ip[IPv4Checksum:], ^fold64(change+uint64(^be.Uint16(ip[IPv4Checksum:]))))
	} else {
		transport = (*[TCPSize]byte)(ip[IPv6Size:])
		change = replace64((*[8]byte)(ip[IPv6Src:]), src.Hi) + replace64((*[8]byte)(ip[IPv6Src+8:]), src.Lo) +
			replace64((*[8]byte)(ip[IPv6Dst:]), dst.Hi) + replace64((*[8]byte)(ip[IPv6Dst+8:]), dst.Lo)
	}
	change += uint64(^be.Uint32(transport[:])) + uint64(ports)
	be.PutUint32(transport[:], ports)
	if !udp {
		be.PutUint16(transport[TCPChecksum:], ^fold64(change+uint64(^be.Uint16(transport[TCPChecksum:]))))
	} else if old := be.Uint16(transport[UDPChecksum:]); old != 0 {
		putChecksum(transport[UDPChecksum:], ^fold64(change+uint64(^old)), UDP)
	}
}

func replace64(field *[8]byte, next uint64) (change uint64) {
	old := ^be.Uint64(field[:])
	be.PutUint64(field[:], next)
	return old>>32 + old&0xffffffff + next>>32 + next&0xffffffff
}

// ShiftID adds to the identification of a valid packet that is a fragment or may become some. Senders that
// come to share an address often count alike, and the receiver would mix up their fragments.
func ShiftID(ip []byte, by uint16) {
	if ip[0]>>4 == 4 {
		if id := be.Uint16(ip[IPv4ID:]); be.Uint16(ip[IPv4Fragment:]) != DontFragment {
			be.PutUint16(ip[IPv4ID:], id+by)
			updateChecksum(ip[IPv4Checksum:], id, id+by, IPIP)
		}
		return
	}
	next, b := ip[IPv6NextHeader], ip[IPv6Size:]
	for next == hopByHop || next == routing || next == destinationOptions {
		next, b = b[extensionNextHeader], b[extensionMinSize+int(b[extensionLength])*8:]
	}
	if next == fragmentHeader {
		be.PutUint32(b[fragment6ID:], be.Uint32(b[fragment6ID:])+uint32(by)<<16)
	}
}
