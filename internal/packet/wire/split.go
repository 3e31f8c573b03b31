package wire

// TCPHeadersSize is the length of a TCP packet's IP and TCP headers.
func (p *Packet) TCPHeadersSize() int {
	return len(p.IP) - len(p.Transport) + int(p.Transport[TCPDataOffset]>>4)*4
}

// PutSegment writes one TCP segment into b, as segmentation offload would. Its payload starts at offset
// in p's payload and is as long as b allows. It returns the length and the next offset, 0 at the end.
func (p *Packet) PutSegment(b []byte, offset int) (n, next int) {
	headers := copy(b, p.IP[:p.TCPHeadersSize()])
	taken := copy(b[headers:], p.IP[headers+offset:])
	n, next = headers+taken, offset+taken
	tcp := b[len(p.IP)-len(p.Transport) : n]
	if offset > 0 {
		skipped := uint32(offset)
		if tcp[TCPFlags]&SYN != 0 {
			skipped++
		}
		be.PutUint32(tcp[TCPSequence:], be.Uint32(tcp[TCPSequence:])+skipped)
		tcp[TCPFlags] &^= CWR | SYN
	}
	if headers+next < len(p.IP) {
		tcp[TCPFlags] &^= FIN | PSH
	} else {
		next = 0
	}
	p.resize(b[:n], offset/(len(b)-headers))
	SetChecksum(b, tcp, TCP)
	return n, next
}

// PutDatagram is PutSegment for UDP datagrams that an offload merged.
func (p *Packet) PutDatagram(b []byte, offset int) (n, next int) {
	start := len(p.IP) - len(p.Transport)
	headers := copy(b, p.IP[:start+UDPSize])
	taken := copy(b[headers:], p.IP[headers+offset:])
	if n, next = headers+taken, offset+taken; headers+next == len(p.IP) {
		next = 0
	}
	be.PutUint16(b[start+UDPLength:], uint16(n-start))
	p.resize(b[:n], offset/(len(b)-headers))
	SetChecksum(b, b[start:n], UDP)
	return n, next
}

// resize corrects the IP header of p's piece number i.
func (p *Packet) resize(piece []byte, i int) {
	if p.Dst.Is4() {
		be.PutUint16(piece[IPv4TotalLength:], uint16(len(piece)))
		be.PutUint16(piece[IPv4ID:], uint16(int(p.ID)+i))
		SetIPv4Checksum(piece)
	} else {
		be.PutUint16(piece[IPv6PayloadLength:], uint16(len(piece)-IPv6Size))
	}
}

// PutFragment is PutSegment for the fragments of an IPv4 packet (RFC 791).
func (p *Packet) PutFragment(b []byte, offset int) (n, next int) {
	header := copy(b, p.IP[:len(p.IP)-len(p.Transport)])
	if offset > 0 {
		blankUncopiedOptions(b[IPv4Size:header])
	}
	rest := p.Transport[offset:]
	field := be.Uint16(b[IPv4Fragment:]) + uint16(offset/8)
	if header+len(rest) > len(b) {
		rest = rest[:(len(b)-header)&^7]
		field, next = field|MoreFragments, offset+len(rest)
	}
	n = header + copy(b[header:], rest)
	be.PutUint16(b[IPv4TotalLength:], uint16(n))
	be.PutUint16(b[IPv4Fragment:], field)
	SetIPv4Checksum(b)
	return n, next
}

// blankUncopiedOptions turns the options that belong only in a first fragment into no-ops.
func blankUncopiedOptions(options []byte) {
	const side, noOp, copied = 0, 1, 0x80
	for len(options) >= 2 && options[0] != side {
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
