// Package proxy inserts a PROXY protocol header into a TCP stream, packet by packet and without allocating.
//
// The header takes the sequence numbers just before the client's first byte. The client's SYN is moved
// back to make room, and the backend's answer is moved forward again:
//
//	client sends          SYN | data ...
//	backend sees   SYN header | data ...
//
// So data keeps its sequence numbers, and once the backend has the header there is nothing to edit.
//
// The package has no timer. The header rides on the client's last ACK of the handshake and on its first
// data, so whichever side retransmits for a lost one of those also repeats the header.
//
// Every function takes a valid TCP packet as it was received, before its addresses are translated.
// Its checksum may be partial.
package proxy

import "github.com/weir-lb/weir/internal/packet/wire"

// A State is what one connection remembers. Only FromBackend changes its phase, so the two directions need no lock.
type State struct {
	Phase Phase
	// First is the sequence number of the client's first byte: that of its SYN, plus 1.
	First uint32
}

// A Phase fits in two bits, of which the higher says that any segment may need edits. State files hold these values.
type Phase uint8

// The phases. A connection starts as Off or as Sending.
const (
	// Off is a connection without a header.
	Off Phase = iota
	// Done is the last phase. It needs edits only for a SYN or a reset.
	Done
	// Sending lasts until the backend acknowledges the header.
	Sending
	// Watching lasts while the backend may still report a second copy of the header by D-SACK.
	Watching
)

// Edits reports whether a segment with these TCP flags must go through FromClient or FromBackend.
func (p Phase) Edits(flags uint8) bool {
	return p != Off && (p != Done || flags&(wire.SYN|wire.RST) != 0)
}

// inHeader reports whether a sequence number is one of the header's. Later it may come round again as data.
func (s State) inHeader(seq, size uint32) bool {
	return s.Phase != Done && seq-(s.First-size) < size
}
