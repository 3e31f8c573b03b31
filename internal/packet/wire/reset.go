package wire

// PutReset writes the reset that answers a segment for no connection (RFC 9293, 3.10.7.1), and
// returns its length. The segment must be whole, and not a reset itself.
func (p *Packet) PutReset(b []byte) int {
	tcp := PutIP(b, p.Dst, p.Src, TCP, TCPSize)[:TCPSize]
	clear(tcp)
	be.PutUint16(tcp[SrcPort:], p.DstPort)
	be.PutUint16(tcp[DstPort:], p.SrcPort)
	tcp[TCPDataOffset], tcp[TCPFlags] = TCPSize/4<<4, RST
	if p.Flags&ACK != 0 {
		be.PutUint32(tcp[TCPSequence:], be.Uint32(p.Transport[tcpAcknowledgment:]))
	} else {
		// SYN and FIN each take a sequence number.
		length := len(p.IP) - p.TCPHeadersSize() + int(p.Flags&SYN/SYN+p.Flags&FIN)
		be.PutUint32(tcp[tcpAcknowledgment:], be.Uint32(p.Transport[TCPSequence:])+uint32(length))
		tcp[TCPFlags] |= ACK
	}
	SetChecksum(b, tcp, TCP)
	return p.Dst.HeaderSize() + TCPSize
}
