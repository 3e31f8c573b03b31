package wire

// An End is one end of a packet.
type End int

// The ends, in the order of their fields.
const (
	Source End = iota
	Destination
)

// Translate replaces the address at one end, and the port too unless it is 0. It corrects the
// checksums that are in sight, so it also serves for fragments and for quoted packets.
func (p *Packet) Translate(end End, to Addr, port uint16) {
	both := addresses(p.IP)
	size := len(both) / 2
	field := both[int(end)*size:][:size]
	before := Sum(field)
	to.Put(field)
	after := Sum(field)
	if to.Is4() {
		adjust(p.IP[10:], before, after, IPIP)
	}
	if end == Source {
		p.From = to
	} else {
		p.To = to
	}
	if !p.HasPorts() {
		return
	}
	if port != 0 {
		field = p.Transport[end*2:]
		before, after = Fold(uint32(before)+uint32(be.Uint16(field))), Fold(uint32(after)+uint32(port))
		be.PutUint16(field, port)
	}
	at := checksumOffset(p.Protocol)
	if len(p.Transport) >= at+2 && (p.Protocol == TCP || be.Uint16(p.Transport[at:]) != 0) {
		adjust(p.Transport[at:], before, after, p.Protocol)
	}
}

// TranslateError does for an ICMP error what Translate does for a packet that travels the same way.
// The quoted packet went the other way, so its opposite end changes (RFC 5508, section 4.2).
func (p *Packet) TranslateError(quote *Packet, end End, to Addr, port uint16) {
	// A router on the way loses its address too: that is often private, and would be filtered.
	p.Translate(end, to, 0)
	quote.Translate(1-end, to, port)
	Seal(p.IP, p.Transport, p.Protocol)
}
