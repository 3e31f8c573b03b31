package wire

// A Side is a packet's source or its destination.
type Side int

// The sides, in the order of their fields in the headers.
const (
	SrcSide Side = iota
	DstSide
)

// Translate replaces the address on one side, and the port too unless it is 0. It updates checksums
// incrementally and skips any that is absent, so it also works on fragments and quoted packets.
func (p *Packet) Translate(side Side, dst Addr, port uint16) {
	both := addresses(p.IP)
	size := len(both) / 2
	field := both[int(side)*size:][:size]
	before := Sum(field)
	dst.Put(field)
	after := Sum(field)
	if dst.Is4() {
		updateChecksum(p.IP[IPv4Checksum:], before, after, IPIP)
	}
	if side == SrcSide {
		p.Src = dst
	} else {
		p.Dst = dst
	}
	if !p.HasPorts() {
		return
	}
	if port != 0 {
		field = p.Transport[side*2:]
		before, after = FoldChecksum(uint32(before)+uint32(be.Uint16(field))), FoldChecksum(uint32(after)+uint32(port))
		be.PutUint16(field, port)
	}
	at := checksumOffset(p.Protocol)
	if len(p.Transport) >= at+2 && (p.Protocol == TCP || be.Uint16(p.Transport[at:]) != 0) {
		updateChecksum(p.Transport[at:], before, after, p.Protocol)
	}
}

// TranslateError translates an ICMP error and the packet that it quotes. The quoted packet went the
// other way, so its opposite side changes (RFC 5508, section 4.2).
func (p *Packet) TranslateError(quote *Packet, side Side, dst Addr, port uint16) {
	// A router's source address is replaced too, because it is often private and would be filtered.
	p.Translate(side, dst, 0)
	quote.Translate(1-side, dst, port)
	SetChecksum(p.IP, p.Transport, p.Protocol)
}
