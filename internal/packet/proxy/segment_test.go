package proxy

import (
	"bytes"
	"net/netip"
	"slices"
	"testing"

	"github.com/weir-lb/weir/internal/packet/wire"
)

// A family is a connection, and its header as the specification spells it.
type family struct {
	client, vip netip.AddrPort
	header      string
}

var families = []family{
	{netip.MustParseAddrPort("192.0.2.1:56324"), netip.MustParseAddrPort("198.51.100.1:443"),
		"\x0d\x0a\x0d\x0a\x00\x0d\x0a\x51\x55\x49\x54\x0a\x21\x11\x00\x0c" + "\xc0\x00\x02\x01\xc6\x33\x64\x01\xdc\x04\x01\xbb"},
	{netip.MustParseAddrPort("[2001:db8::1]:56324"), netip.MustParseAddrPort("[2001:db8:f::1]:443"),
		"\x0d\x0a\x0d\x0a\x00\x0d\x0a\x51\x55\x49\x54\x0a\x21\x21\x00\x24" +
			"\x20\x01\x0d\xb8\x00\x00\x00\x00\x00\x00\x00\x00\x00\x00\x00\x01" +
			"\x20\x01\x0d\xb8\x00\x0f\x00\x00\x00\x00\x00\x00\x00\x00\x00\x01\xdc\x04\x01\xbb"},
}

type segment struct {
	flags         uint8
	seq, ack      uint32
	options, data string
	partial       bool
}

func (s segment) packet(src, dst netip.AddrPort) *wire.Packet {
	tcp := be.AppendUint16(be.AppendUint16(nil, src.Port()), dst.Port())
	tcp = be.AppendUint32(be.AppendUint32(tcp, s.seq), s.ack)
	tcp = append(tcp, uint8(5+len(s.options)/4)<<4, s.flags, 0xff, 0xff, 0, 0, 0, 0)
	tcp = append(tcp, s.options+s.data...)
	to := wire.AddrOf(dst.Addr())
	b := make([]byte, to.HeaderSize()+len(tcp))
	transport := wire.PutIP(b, wire.AddrOf(src.Addr()), to, wire.TCP, len(tcp))
	copy(transport, tcp)
	wire.SetChecksum(b, transport, wire.TCP)
	if s.partial {
		be.PutUint16(transport[wire.TCPChecksum:], wire.PseudoSum(b, wire.TCP, len(tcp)))
	}
	return parse(b)
}

// parse returns nil unless b is a valid TCP packet.
func parse(b []byte) *wire.Packet {
	p, etherType := new(wire.Packet), uint16(wire.TypeIPv6)
	if len(b) > 0 && b[0]>>4 == 4 {
		etherType = wire.TypeIPv4
	}
	if p.Parse(b, etherType) != wire.Valid || !p.HasPorts() || p.Protocol != wire.TCP || p.ParseTransport() != wire.Valid {
		return nil
	}
	return p
}

// read fails the test on a bad checksum. One that was partial may stay so.
func read(t *testing.T, p *wire.Packet, wasPartial bool) segment {
	t.Helper()
	if p == nil || !intact(p) || !wasPartial && !wire.ChecksumValid(p.IP, p.Transport, wire.TCP) {
		t.Fatalf("bad packet: %+v", p)
	}
	tcp, data := split(p)
	return segment{flags: tcp[wire.TCPFlags], seq: be.Uint32(tcp[wire.TCPSequence:]), ack: be.Uint32(tcp[tcpAck:]),
		options: string(tcp[wire.TCPSize:]), data: string(data)}
}

func sack(edges ...uint32) string {
	if len(edges) == 0 {
		return ""
	}
	b := []byte{optionNoOp, optionNoOp, optionSACK, uint8(2 + 4*len(edges))}
	for _, edge := range edges {
		b = be.AppendUint32(b, edge)
	}
	return string(b)
}

// A balancer uses the package as the dataplane does.
type balancer struct {
	family
	t     *testing.T
	state State
}

func (b *balancer) toBackend(s segment) (out []segment) {
	p := s.packet(b.client, b.vip)
	n, keep, original := 0, true, slices.Clone(p.IP)
	var room [MaxPacket]byte
	if b.state.Phase.Edits(s.flags) {
		n, keep = b.state.FromClient(p, &room)
	}
	if !bytes.Equal(p.IP, original) {
		b.t.Fatal("FromClient changed its packet")
	}
	if n > 0 {
		out = append(out, read(b.t, parse(room[:n]), false))
	}
	if keep {
		out = append(out, read(b.t, p, s.partial))
	}
	return out
}

func (b *balancer) toClient(s segment) segment {
	p := s.packet(b.vip, b.client)
	if b.state.Phase.Edits(s.flags) {
		b.state.Phase = b.state.FromBackend(p)
	}
	return read(b.t, p, s.partial)
}
