package wire

// ICMP types (RFC 792, RFC 4443).
const (
	echoReply4    = 0
	unreachable4  = 3
	echoRequest4  = 8
	timeExceeded4 = 11
	badParameter4 = 12
	needFragment4 = 4 // a code of unreachable4

	tooBig6      = 2
	echoRequest6 = 128 // the types below it are errors
	echoReply6   = 129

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
	return p.Protocol == icmpOf(p.To) && !p.Fragment && len(p.Transport) >= ICMPSize
}

// IsPing reports whether the packet is an echo request.
func (p *Packet) IsPing() bool {
	return p.IsICMP() && (p.Protocol == ICMP && p.Transport[0] == echoRequest4 ||
		p.Protocol == ICMPv6 && p.Transport[0] == echoRequest6)
}

// IsError reports whether the packet is an ICMP error.
func (p *Packet) IsError() bool {
	if !p.IsICMP() {
		return false
	}
	kind := p.Transport[0]
	if p.Protocol == ICMPv6 {
		return kind < echoRequest6
	}
	return kind == unreachable4 || kind == timeExceeded4 || kind == badParameter4
}

// ParseQuote reads the packet that an error quotes, and reports whether that shows its ports.
func (p *Packet) ParseQuote(quote *Packet) bool {
	if quote.parse(p.Transport[ICMPSize:], p.To.Is4(), true) != Sound || !quote.HasPorts() || len(quote.Transport) < 4 {
		return false
	}
	quote.FromPort, quote.ToPort = be.Uint16(quote.Transport), be.Uint16(quote.Transport[2:])
	return true
}

// Answerable reports whether the packet's source is one host, to which replies may go.
func (p *Packet) Answerable() bool {
	from := p.From.IP()
	return from.IsGlobalUnicast() || from.IsLinkLocalUnicast()
}

// PutPong writes the reply to a ping, which is no longer than the ping, and returns its length.
func (p *Packet) PutPong(b []byte) int {
	message := PutIP(b, p.To, p.From, p.Protocol, len(p.Transport))[:len(p.Transport)]
	copy(message, p.Transport)
	if dscp := p.Class &^ 3; p.To.Is4() {
		message[0], b[1] = echoReply4, dscp
		SealIPv4(b)
	} else {
		message[0] = echoReply6
		be.PutUint16(b, 6<<12|uint16(dscp)<<4)
	}
	Seal(b, message, p.Protocol)
	return p.To.HeaderSize() + len(message)
}

// PutTooBig writes an error that tells the packet's sender the MTU, and returns its length, which
// is at most MinIPv6MTU. It comes from the packet's destination, which the sender has a route to.
func (p *Packet) PutTooBig(b []byte, mtu int) int {
	head, room := uint64(tooBig6)<<56|uint64(max(mtu, MinIPv6MTU)), MinIPv6MTU
	if p.To.Is4() {
		head, room = unreachable4<<56|needFragment4<<48|uint64(mtu), maxError4
	}
	n := min(ICMPSize+len(p.IP), room-p.To.HeaderSize())
	message := PutIP(b, p.To, p.From, icmpOf(p.To), n)[:n]
	be.PutUint64(message, head)
	copy(message[ICMPSize:], p.IP)
	Seal(b, message, icmpOf(p.To))
	return p.To.HeaderSize() + n
}
