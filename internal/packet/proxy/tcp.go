package proxy

import "github.com/weir-lb/weir/internal/packet/wire"

// Fields and flags beside those that package wire names.
const (
	tcpAck       = 8
	tcpWindow    = 14
	maxTCPSize   = 60
	flagURG      = 0x20
	icmpChecksum = 2
)

// TCP options.
const (
	optionEnd       = 0
	optionNoOp      = 1
	optionSACK      = 5
	optionMultipath = 30
	optionFastOpen  = 34
	// optionExperiment carried Fast Open before that had a number (RFC 6994).
	optionExperiment = 254

	sackBlockSize = 8
)

// split returns a segment's TCP header and its data. It leaves out options that continue in another fragment.
func split(p *wire.Packet) (tcp, data []byte) {
	size := int(p.Transport[wire.TCPDataOffset]>>4) * 4
	if size > len(p.Transport) {
		return p.Transport[:wire.TCPSize], nil
	}
	return p.Transport[:size], p.Transport[size:]
}

// nextOption returns the first option that has a length, or nil at the end or at a malformed one.
func nextOption(b []byte) (option, rest []byte) {
	for len(b) > 0 && b[0] == optionNoOp {
		b = b[1:]
	}
	if len(b) < 2 || b[0] == optionEnd || b[1] < 2 || int(b[1]) > len(b) {
		return nil, nil
	}
	return b[:b[1]], b[b[1]:]
}

func blank(options []byte) {
	for i := range options {
		options[i] = optionNoOp
	}
}
