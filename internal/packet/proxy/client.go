package proxy

import "github.com/weir-lb/weir/internal/packet/wire"

const (
	// maxPayload is what every path and peer takes (RFC 9293, 3.7.1), less the longest TCP options.
	// A longer segment could draw an ICMP error that the client cannot act on, since it sent less.
	maxPayload = 536 - (maxTCPSize - wire.TCPSize)
	// MaxPacket is the longest packet that FromClient writes.
	MaxPacket = wire.IPv6Size + maxTCPSize + maxPayload

	// reach is more than any segment's length, even that of a merged one.
	reach = 1 << 20
	// probeDistance puts a sequence number outside the backend's window.
	probeDistance = 1 << 30
)

// FromClient says what to send to the backend for a segment of the client's: first the IP packet b[:n],
// unless n is 0, and then p itself if keep is set. Both still need translating. It does not change p.
// It asks for neither if p is corrupt, or is a SYN that the backend must not see.
func (s State) FromClient(p *wire.Packet, b *[MaxPacket]byte) (n int, keep bool) {
	seq, size := be.Uint32(p.Transport[wire.TCPSequence:]), headerSize(p.Dst)
	isSYN := p.Flags&wire.SYN != 0
	// A segment that starts before the header could reach into it, and the backend would take that part.
	// A reset delivers no data, and one that misses the number must go on missing it.
	startsData := s.Phase == Sending && (seq == s.First || s.First-seq < reach && p.Flags&wire.RST == 0)
	if s.Phase == Off || !isSYN && !startsData {
		return 0, true
	}
	if !intact(p) {
		return 0, false
	}
	tcp, data := split(p)
	out := append(b[p.Dst.HeaderSize():p.Dst.HeaderSize()], tcp...)
	out[wire.TCPDataOffset] = uint8(len(tcp)/4)<<4 | tcp[wire.TCPDataOffset]&15 // split may have left options out
	switch {
	case !isSYN:
	case p.Flags&(wire.RST|wire.ACK) != 0, p.Fragment:
		return 0, false
	case seq != s.First-1:
		return finish(b, p, probe(out, s.First-probeDistance)), false
	case s.Phase == Sending:
		moveSYN(out, seq-size)
		return finish(b, p, out), false
	default: // a late copy
		return 0, false
	}
	be.PutUint32(out[wire.TCPSequence:], s.First-size)
	if p.Flags&wire.RST != 0 {
		// A reset must have exactly the next number, and the header may or may not have arrived.
		return finish(b, p, out), true
	}
	out = appendHeader(out, p.Src, p.Dst, p.SrcPort, p.DstPort)
	out[wire.TCPFlags] |= wire.PSH
	// One segment for both is safest: a backend that uses SYN cookies resets data that comes without the header.
	if seq == s.First && int(size)+len(data) <= maxPayload && !p.Fragment && p.Flags&flagURG == 0 {
		return finish(b, p, append(out, data...)), false
	}
	out[wire.TCPFlags] &^= wire.FIN | flagURG
	// What starts before the client's first byte is a keepalive probe or a forgery, and goes no further.
	return finish(b, p, out), seq == s.First
}

// moveSYN also turns off what cannot work with a header in front. Without Fast Open, the client sends
// the SYN's data again after the handshake. Multipath TCP counts bytes from the SYN.
func moveSYN(tcp []byte, seq uint32) {
	be.PutUint32(tcp[wire.TCPSequence:], seq)
	tcp[wire.TCPFlags] &^= wire.FIN | flagURG
	for option, rest := nextOption(tcp[wire.TCPSize:]); option != nil; option, rest = nextOption(rest) {
		switch option[0] {
		case optionFastOpen, optionExperiment, optionMultipath:
			blank(option)
		}
	}
}

// probe turns the SYN of another connection into an empty ACK, because only one handshake is guarded on a
// backend's port. A backend that has lost the old connection answers with a reset. Otherwise its ACK draws one
// from a client that has started anew (RFC 9293, 3.5.1). After either, the next SYN gets another port.
func probe(tcp []byte, seq uint32) []byte {
	be.PutUint32(tcp[wire.TCPSequence:], seq)
	be.PutUint32(tcp[tcpAck:], 0)
	tcp[wire.TCPDataOffset], tcp[wire.TCPFlags] = wire.TCPSize/4<<4, wire.ACK
	return tcp[:wire.TCPSize]
}

// intact keeps a new checksum from hiding damage. A fragment's cannot be verified, but none of its data is copied.
func intact(p *wire.Packet) bool {
	return p.HeaderChecksumValid() &&
		(p.Fragment || wire.ChecksumPartial(p.IP, p.Transport, wire.TCP) || wire.ChecksumValid(p.IP, p.Transport, wire.TCP))
}

// finish puts an IP header like p's in front of a segment that is already in b, and returns the packet's length.
func finish(b *[MaxPacket]byte, p *wire.Packet, segment []byte) int {
	wire.PutIP(b[:], p.Src, p.Dst, wire.TCP, len(segment))
	if p.Dst.Is4() {
		b[wire.IPv4TOS], b[wire.IPv4TTL] = p.TrafficClass, p.IP[wire.IPv4TTL]
		wire.SetIPv4Checksum(b[:])
	} else {
		copy(b[:wire.IPv6PayloadLength], p.IP)
		b[wire.IPv6HopLimit] = p.IP[wire.IPv6HopLimit]
	}
	wire.SetChecksum(b[:], segment, wire.TCP)
	return p.Dst.HeaderSize() + len(segment)
}
