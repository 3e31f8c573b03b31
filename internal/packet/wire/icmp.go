package wire

// The ICMP and ICMPv6 header. In an error, the start of the packet that caused it follows.
//
//	  0               8               16              24            31
//	  +---------------------------------------------------------------+
//	0 |      type     |      code     |            checksum           |
//	  +---------------------------------------------------------------+
//	4 |             identifier and sequence number, or MTU            |
//	  +---------------------------------------------------------------+
const (
	icmpType     = 0
	icmpChecksum = 2
	ICMPSize     = 8
)

// ICMP types (RFC 792, RFC 4443).
const (
	echoReply4           = 0
	unreachable4         = 3
	echoRequest4         = 8
	timeExceeded4        = 11
	parameterProblem4    = 12
	fragmentationNeeded4 = 4 // a code of unreachable4
	portUnreachable4     = 3 // another

	unreachable6     = 1
	portUnreachable6 = 4 // a code of unreachable6
	tooBig6          = 2
	echoRequest6     = 128 // the types below it are errors
	echoReply6       = 129

	// maxError4 is the longest ICMP error (RFC 1812, 4.3.2.3).
	maxError4 = 576
)

func icmpOf(a Addr) uint8 {
	if a.Is4() {
		return ICMP
	}
	return ICMPv6
}

// IsICMP reports whether the packet is a whole ICMP message of its family.
func (p *Packet) IsICMP() bool {
	return p.Protocol == icmpOf(p.Dst) && !p.Fragment && len(p.Transport) >= ICMPSize
}

// IsEchoRequest reports whether the packet is an echo request.
func (p *Packet) IsEchoRequest() bool {
	return p.IsICMP() && (p.Protocol == ICMP && p.Transport[icmpType] == echoRequest4 ||
		p.Protocol == ICMPv6 && p.Transport[icmpType] == echoRequest6)
}

// IsICMPError reports whether the packet is an ICMP error.
func (p *Packet) IsICMPError() bool {
	if !p.IsICMP() {
		return false
	}
	kind := p.Transport[icmpType]
	if p.Protocol == ICMPv6 {
		return kind < echoRequest6
	}
	return kind == unreachable4 || kind == timeExceeded4 || kind == parameterProblem4
}

// IsPortUnreachable reports whether the packet is the ICMP error that says that nothing listens.
func (p *Packet) IsPortUnreachable() bool {
	const typeAndCode4, typeAndCode6 = 3<<8 | 3, 1<<8 | 4
	if !p.IsICMP() {
		return false
	}
	kind := be.Uint16(p.Transport)
	return p.Dst.Is4() && kind == typeAndCode4 || !p.Dst.Is4() && kind == typeAndCode6
}

// ParseQuote reads the packet that an error quotes, and reports whether the quote includes the ports.
func (p *Packet) ParseQuote(quote *Packet) bool {
	if quote.parse(p.Transport[ICMPSize:], p.Dst.Is4(), true) != Valid || !quote.HasPorts() || len(quote.Transport) < portsSize {
		return false
	}
	quote.SrcPort, quote.DstPort = be.Uint16(quote.Transport[SrcPort:]), be.Uint16(quote.Transport[DstPort:])
	return true
}

// HasUnicastSrc reports whether the packet's source is one host, to which replies may go.
func (p *Packet) HasUnicastSrc() bool {
	src := p.Src.IP()
	return src.IsGlobalUnicast() || src.IsLinkLocalUnicast()
}

// PutEchoReply writes the reply to a ping, which is no longer than the ping, and returns its length.
func (p *Packet) PutEchoReply(b []byte) int {
	message := PutIP(b, p.Dst, p.Src, p.Protocol, len(p.Transport))[:len(p.Transport)]
	copy(message, p.Transport)
	if dscp := p.TrafficClass &^ 3; p.Dst.Is4() {
		message[icmpType], b[IPv4TOS] = echoReply4, dscp
		SetIPv4Checksum(b)
	} else {
		message[icmpType] = echoReply6
		be.PutUint16(b, 6<<12|uint16(dscp)<<4)
	}
	SetChecksum(b, message, p.Protocol)
	return p.Dst.HeaderSize() + len(message)
}

// PutTooBig writes an error that tells the packet's sender the MTU, and returns its length, which
// is at most MinIPv6MTU. It comes from the packet's destination, which the sender has a route to.
func (p *Packet) PutTooBig(b []byte, mtu int) int {
	if p.Dst.Is4() {
		return p.putError(b, unreachable4<<56|fragmentationNeeded4<<48|uint64(mtu), maxError4)
	}
	return p.putError(b, tooBig6<<56|uint64(max(mtu, MinIPv6MTU)), MinIPv6MTU)
}

// PutPortUnreachable is like PutTooBig, for the error that says that nothing listens.
func (p *Packet) PutPortUnreachable(b []byte) int {
	if p.Dst.Is4() {
		return p.putError(b, unreachable4<<56|portUnreachable4<<48, maxError4)
	}
	return p.putError(b, unreachable6<<56|portUnreachable6<<48, MinIPv6MTU)
}

// putError quotes as much of the packet as fits an error of room bytes.
func (p *Packet) putError(b []byte, header uint64, room int) int {
	n := min(ICMPSize+len(p.IP), room-p.Dst.HeaderSize())
	message := PutIP(b, p.Dst, p.Src, icmpOf(p.Dst), n)[:n]
	be.PutUint64(message, header)
	copy(message[ICMPSize:], p.IP)
	SetChecksum(b, message, icmpOf(p.Dst))
	return p.Dst.HeaderSize() + n
}
