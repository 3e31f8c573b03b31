package wire

// TCPHeaders is the length of a TCP packet's IP and TCP headers.
func (p *Packet) TCPHeaders() int { return len(p.IP) - len(p.Transport) + int(p.Transport[12]>>4)*4 }

// PutSegment fills b with a TCP packet that carries as much as fits of p's payload from offset on,
// as a NIC's segmentation would. It returns the packet's length and the next offset, 0 at the end.
func (p *Packet) PutSegment(b []byte, offset int) (n, next int) {
	headers := copy(b, p.IP[:p.TCPHeaders()])
	taken := copy(b[headers:], p.IP[headers+offset:])
	n, next = headers+taken, offset+taken
	tcp := b[len(p.IP)-len(p.Transport) : n]
	if offset > 0 {
		skipped := uint32(offset)
		if tcp[13]&SYN != 0 {
			skipped++
		}
		be.PutUint32(tcp[4:], be.Uint32(tcp[4:])+skipped)
		tcp[13] &^= CWR | SYN
	}
	if headers+next < len(p.IP) {
		tcp[13] &^= FIN | PSH
	} else {
		next = 0
	}
	if p.To.Is4() {
		be.PutUint16(b[2:], uint16(n))
		be.PutUint16(b[4:], uint16(int(p.ID)+offset/(len(b)-headers)))
		SealIPv4(b)
	} else {
		be.PutUint16(b[4:], uint16(n-IPv6Size))
	}
	Seal(b, tcp, TCP)
	return n, next
}

// PutFragment is PutSegment for the fragments of an IPv4 packet (RFC 791).
func (p *Packet) PutFragment(b []byte, offset int) (n, next int) {
	header := copy(b, p.IP[:len(p.IP)-len(p.Transport)])
	if offset > 0 {
		blankUncopiedOptions(b[IPv4Size:header])
	}
	rest := p.Transport[offset:]
	field := be.Uint16(b[6:]) + uint16(offset/8)
	if header+len(rest) > len(b) {
		rest = rest[:(len(b)-header)&^7]
		field, next = field|MoreFragments, offset+len(rest)
	}
	n = header + copy(b[header:], rest)
	be.PutUint16(b[2:], uint16(n))
	be.PutUint16(b[6:], field)
	SealIPv4(b)
	return n, next
}

// blankUncopiedOptions turns the options that belong only in a first fragment into no-ops.
func blankUncopiedOptions(options []byte) {
	const end, noOp, copied = 0, 1, 0x80
	for len(options) >= 2 && options[0] != end {
		size := 1
		if options[0] != noOp {
			size = min(max(int(options[1]), 2), len(options))
		}
		if options[0]&copied == 0 {
			for i := range size {
				options[i] = noOp
			}
		}
		options = options[size:]
	}
}
