package wire

import (
	"encoding/binary"
	"math/bits"
)

// Sum is the one's complement sum of b's 16-bit words (RFC 1071).
func Sum(b []byte) uint16 {
	// The sum does not depend on byte order, so add in the machine's usual one and swap at the end.
	le := binary.LittleEndian
	var sum, carry uint64
	for ; len(b) >= 32; b = b[32:] {
		sum, carry = bits.Add64(sum, le.Uint64(b), carry)
		sum, carry = bits.Add64(sum, le.Uint64(b[8:]), carry)
		sum, carry = bits.Add64(sum, le.Uint64(b[16:]), carry)
		sum, carry = bits.Add64(sum, le.Uint64(b[24:]), carry)
	}
	sum = sum>>32 + sum&0xffffffff + carry
	for ; len(b) >= 2; b = b[2:] {
		sum += uint64(le.Uint16(b))
	}
	if len(b) == 1 {
		sum += uint64(b[0])
	}
	return bits.ReverseBytes16(fold64(sum))
}

// FoldChecksum reduces a 32-bit sum to 16 bits by adding the carries back in.
func FoldChecksum(sum uint32) uint16 { return uint16((sum + bits.RotateLeft32(sum, 16)) >> 16) }

func fold64(sum uint64) uint16 { return FoldChecksum(uint32((sum + bits.RotateLeft64(sum, 32)) >> 32)) }

// PseudoSum is the sum of the pseudo-header for n bytes of a protocol, given an IP header.
func PseudoSum(ip []byte, protocol uint8, n int) uint16 {
	return FoldChecksum(uint32(Sum(addresses(ip))) + uint32(protocol) + uint32(n))
}

// addresses is the source followed by the destination.
func addresses(ip []byte) []byte {
	if ip[0]>>4 == 4 {
		return ip[IPv4Src:IPv4Size]
	}
	return ip[IPv6Src:IPv6Size]
}

// SetIPv4Checksum sets the header's checksum.
func SetIPv4Checksum(ip []byte) {
	be.PutUint16(ip[IPv4Checksum:], 0)
	be.PutUint16(ip[IPv4Checksum:], ^Sum(ip[:ip[IPv4VersionIHL]&15*4]))
}

// HeaderChecksumValid reports whether the IP header's checksum is right. IPv6 has none.
func (p *Packet) HeaderChecksumValid() bool {
	return !p.Dst.Is4() || Sum(p.IP[:len(p.IP)-len(p.Transport)]) == 0xffff
}

// checksumOffset is where a transport header keeps its checksum.
func checksumOffset(protocol uint8) int {
	switch protocol {
	case TCP:
		return TCPChecksum
	case UDP:
		return UDPChecksum
	}
	return icmpChecksum
}

// TransportSum is the sum of a whole TCP, UDP or ICMP message, with its pseudo-header if it has one.
func TransportSum(ip, transport []byte, protocol uint8) uint16 {
	sum := uint32(Sum(transport))
	if protocol != ICMP {
		sum += uint32(PseudoSum(ip, protocol, len(transport)))
	}
	return FoldChecksum(sum)
}

// SetChecksum sets the checksum of a whole TCP, UDP or ICMP message, given its IP header.
func SetChecksum(ip, transport []byte, protocol uint8) {
	field := transport[checksumOffset(protocol):]
	be.PutUint16(field, 0)
	putChecksum(field, ^TransportSum(ip, transport, protocol), protocol)
}

// ChecksumValid reports whether a whole message's checksum is right.
func ChecksumValid(ip, transport []byte, protocol uint8) bool {
	return TransportSum(ip, transport, protocol) == 0xffff
}

// ChecksumPartial reports whether a TCP or UDP checksum covers only the pseudo-header, as when the
// sender relies on checksum offload. A full checksum may match by chance; setting it again is harmless.
func ChecksumPartial(ip, transport []byte, protocol uint8) bool {
	return be.Uint16(transport[checksumOffset(protocol):]) == PseudoSum(ip, protocol, len(transport))
}

func putChecksum(field []byte, checksum uint16, protocol uint8) {
	if checksum == 0 && protocol == UDP { // 0 would mean none (RFC 768)
		checksum = 0xffff
	}
	be.PutUint16(field, checksum)
}

// updateChecksum corrects a checksum for data whose sum changed (RFC 1624, equation 3).
func updateChecksum(field []byte, before, after uint16, protocol uint8) {
	sum := uint32(^be.Uint16(field)) + uint32(^before) + uint32(after)
	putChecksum(field, ^FoldChecksum(sum), protocol)
}
