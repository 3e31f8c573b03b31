package proxy

import "github.com/weir-lb/weir/internal/packet/wire"

// FromBackend hides the header in a segment of the backend's, in place. It returns the next phase,
// which the client's direction must see before the segment is sent.
func (s State) FromBackend(p *wire.Packet) Phase {
	if s.Phase == Off || p.Flags&wire.ACK == 0 {
		return s.Phase
	}
	tcp, data := split(p)
	partial := !p.Fragment && wire.ChecksumPartial(p.IP, p.Transport, wire.TCP)
	before := wire.Sum(tcp)
	next := s.hide(tcp, len(data) > 0, headerSize(p.Dst))
	switch after := wire.Sum(tcp); {
	case after == before:
	case partial: // or right by chance; a full checksum suits both
		wire.SetChecksum(p.IP, p.Transport, wire.TCP)
	default:
		wire.UpdateChecksum(tcp[wire.TCPChecksum:], before, after)
	}
	return next
}

// AnswersOther reports whether a backend's SYN answers an older connection on the same port, not this one.
func (s State) AnswersOther(tcp []byte, backend wire.Addr) bool {
	return s.Phase != Off && s.answersOther(tcp, headerSize(backend))
}

func (s State) answersOther(tcp []byte, size uint32) bool {
	return tcp[wire.TCPFlags]&wire.SYN != 0 && be.Uint32(tcp[tcpAck:]) != s.First-size
}

func (s State) hide(tcp []byte, hasData bool, size uint32) Phase {
	flags, ack := tcp[wire.TCPFlags], be.Uint32(tcp[tcpAck:])
	switch {
	case s.answersOther(tcp, size):
		return s.Phase // the client resets it
	case flags&(wire.SYN|wire.RST) == wire.SYN:
		window := uint32(be.Uint16(tcp[tcpWindow:]))
		be.PutUint16(tcp[tcpWindow:], uint16(window-min(window, size)))
		be.PutUint32(tcp[tcpAck:], ack+size)
		return Sending
	case s.inHeader(ack, size):
		// The client must send its first segment again, even if the backend has it.
		be.PutUint32(tcp[tcpAck:], s.First)
		removeSACKs(tcp, func(uint32) bool { return true })
		return s.Phase
	case flags&wire.RST != 0:
		// A reset that refuses a SYN has the sequence number 0 (RFC 9293, 3.10.7.1).
		if be.Uint32(tcp[wire.TCPSequence:]) == 0 {
			be.PutUint32(tcp[tcpAck:], ack+size)
		}
		return s.Phase
	case s.Phase == Done:
		return s.Phase
	}
	removeSACKs(tcp, func(left uint32) bool { return s.inHeader(left, size) })
	// Any other number will do, not only a later one: a restored state may be gigabytes behind.
	// Data ends the watch too, or a client that never sends would keep it up for ever.
	if ack != s.First || hasData {
		return Done
	}
	return Watching
}

// removeSACKs removes the SACK blocks whose left edge is unwanted, and pads with no-ops.
func removeSACKs(tcp []byte, unwanted func(left uint32) bool) {
	for option, rest := nextOption(tcp[wire.TCPSize:]); option != nil; option, rest = nextOption(rest) {
		if option[0] != optionSACK || (len(option)-2)%sackBlockSize != 0 {
			continue
		}
		n := 2
		for blocks := option[2:]; len(blocks) > 0; blocks = blocks[sackBlockSize:] {
			if !unwanted(be.Uint32(blocks)) {
				n += copy(option[n:], blocks[:sackBlockSize])
			}
		}
		if option[1] = uint8(n); n == 2 {
			n = 0
		}
		blank(option[n:])
	}
}

// ErrorToClient edits an ICMP error about a packet that was sent to the backend, in place. The client
// ignores an error unless it quotes a sequence number that the client has used. Errors to the backend need no edit.
func (s State) ErrorToClient(icmp, quote *wire.Packet) {
	if s.Phase == Off || len(quote.Transport) < tcpAck {
		return
	}
	field, size := quote.Transport[wire.TCPSequence:tcpAck], headerSize(quote.Dst)
	seq, before := be.Uint32(field), wire.Sum(field)
	isSYN := s.Phase == Sending && seq == s.First-size-1 // a router may quote too little to tell
	if len(quote.Transport) > wire.TCPFlags {
		isSYN = quote.Transport[wire.TCPFlags]&wire.SYN != 0
	}
	switch {
	case isSYN:
		be.PutUint32(field, seq+size)
	case s.inHeader(seq, size):
		be.PutUint32(field, s.First)
	default:
		return
	}
	wire.UpdateChecksum(icmp.Transport[icmpChecksum:], before, wire.Sum(field))
}
