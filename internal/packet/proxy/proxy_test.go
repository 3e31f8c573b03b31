package proxy

import (
	"bytes"
	"slices"
	"strings"
	"testing"

	"github.com/weir-lb/weir/internal/packet/wire"
)

// first makes the header straddle the wrap of the sequence numbers.
const first = 10

// eachFamily starts f after the SYN-ACK. start is the header's sequence number.
func eachFamily(t *testing.T, f func(b *balancer, start uint32)) {
	for _, family := range families {
		b, start := &balancer{family, t, State{Sending, first}}, first-uint32(len(family.header))
		b.toClient(segment{flags: wire.SYN | wire.ACK, ack: start})
		f(b, start)
	}
}

func (b *balancer) wantForwarded(in segment, want ...segment) {
	b.t.Helper()
	if got := b.toBackend(in); !slices.Equal(got, want) {
		b.t.Errorf("the client sent %+v\n got %+v\nwant %+v", in, got, want)
	}
}

func (b *balancer) wantReturned(in, want segment) {
	b.t.Helper()
	if got := b.toClient(in); got != want {
		b.t.Errorf("the backend sent %+v\n got %+v\nwant %+v", in, got, want)
	}
}

func TestWhatCarriesTheHeader(t *testing.T) {
	eachFamily(t, func(b *balancer, start uint32) {
		header := segment{flags: wire.ACK | wire.PSH, seq: start, data: b.header}
		b.wantForwarded(segment{flags: wire.ACK, seq: first}, header)
		b.wantForwarded(segment{flags: wire.ACK, seq: first - 1, data: "?"}, header)
		b.wantForwarded(segment{flags: wire.ACK | wire.FIN, seq: first, data: "GET"},
			segment{flags: header.flags | wire.FIN, seq: start, data: b.header + "GET"})
		for _, alone := range []segment{
			{flags: wire.ACK | wire.FIN, seq: first, data: strings.Repeat("x", 60000)},
			{flags: wire.ACK | flagURG, seq: first, data: "x"},
		} {
			b.wantForwarded(alone, header, alone)
		}
		reset := segment{flags: wire.RST, seq: first}
		b.wantForwarded(reset, segment{flags: wire.RST, seq: start}, reset)
	})
}

func TestASYNLosesOnlyWhatCannotWork(t *testing.T) {
	const mssOption, multipath = "\x02\x04\x05\xb4", "\x1e\x04\x01\x01"
	eachFamily(t, func(b *balancer, start uint32) {
		b.wantForwarded(segment{flags: wire.SYN, seq: first - 1, options: multipath + mssOption + fastOpen, data: "GET"},
			segment{flags: wire.SYN, seq: start - 1, options: "\x01\x01\x01\x01" + mssOption + strings.Repeat("\x01", len(fastOpen))})
	})
}

func TestARefusalReachesTheClient(t *testing.T) {
	eachFamily(t, func(b *balancer, start uint32) {
		for _, b.state = range []State{b.state, {Done, first}} {
			b.wantReturned(segment{flags: wire.RST | wire.ACK, ack: start}, segment{flags: wire.RST | wire.ACK, ack: first})
		}
	})
}

func TestADSACKOfTheHeaderIsHidden(t *testing.T) {
	eachFamily(t, func(b *balancer, start uint32) {
		b.toClient(segment{flags: wire.ACK, ack: first})
		b.wantReturned(segment{flags: wire.ACK, ack: first + 5, options: sack(start, first, 100, 200)},
			segment{flags: wire.ACK, ack: first + 5, options: sack(100, 200) + strings.Repeat("\x01", sackBlockSize)})
	})
}

func TestEditsEndSoThatNumbersMayComeRoundAgain(t *testing.T) {
	for name, reply := range map[string]segment{
		"the client's data":   {flags: wire.ACK, ack: first + 1},
		"the server's data":   {flags: wire.ACK, ack: first, data: "x"},
		"a stale saved state": {flags: wire.ACK, ack: first + 3<<30},
	} {
		eachFamily(t, func(b *balancer, start uint32) {
			b.toClient(reply)
			b.toBackend(segment{flags: wire.SYN, seq: first - 1}) // a stray one
			if b.state.Phase.Edits(wire.ACK) {
				t.Errorf("%s: still editing", name)
			}
			for _, n := range []uint32{start, first - 1, first} {
				s := segment{flags: wire.ACK, seq: n, ack: n, options: sack(n, n+1), data: "x"}
				b.wantForwarded(s, s)
				b.wantReturned(s, s)
			}
		})
	}
}

func TestDamageGetsNoNewChecksum(t *testing.T) {
	eachFamily(t, func(b *balancer, _ uint32) {
		p := segment{flags: wire.ACK, seq: first, data: "GET"}.packet(b.client, b.vip)
		p.IP[len(p.IP)-1]++
		if n, keep := b.state.FromClient(p, new([MaxPacket]byte)); n != 0 || keep {
			t.Errorf("got %d, %v", n, keep)
		}
	})
}

func TestAnErrorQuotesTheClientsOwnNumber(t *testing.T) {
	eachFamily(t, func(b *balancer, start uint32) {
		for _, c := range []struct {
			state        State
			flags        uint8
			quoted, want uint32
			length       int
		}{
			{b.state, wire.SYN, start - 1, first - 1, 8},
			{State{Done, first}, wire.SYN, start - 1, first - 1, 20},
			{b.state, wire.ACK, start, first, 8},
			{b.state, wire.ACK, first + 7, first + 7, 20},
			{State{Done, first}, wire.ACK, start, start, 20},
		} {
			sent := segment{flags: c.flags, seq: c.quoted}.packet(b.client, b.vip)
			sent.IP = sent.IP[:sent.Dst.HeaderSize()+c.length]
			room := make([]byte, wire.MinIPv6MTU)
			var icmp, quote wire.Packet
			icmp.Parse(room[:sent.PutTooBig(room, 1280)], sent.Dst.EtherType())
			icmp.ParseQuote(&quote)
			c.state.ErrorToClient(&icmp, &quote)
			if got := be.Uint32(quote.Transport[wire.TCPSequence:]); got != c.want || !wire.ChecksumValid(icmp.IP, icmp.Transport, icmp.Protocol) {
				t.Errorf("%+v: got %d, or a bad checksum", c, got)
			}
		}
	})
}

func TestNothingAllocates(t *testing.T) {
	eachFamily(t, func(b *balancer, _ uint32) {
		p := segment{flags: wire.ACK, seq: first, options: sack(1, 2), data: "GET"}.packet(b.client, b.vip)
		if n := testing.AllocsPerRun(10, func() {
			var room [MaxPacket]byte
			b.state.FromClient(p, &room)
			b.state.FromBackend(p)
		}); n != 0 {
			t.Errorf("%v allocations", n)
		}
	})
}

func FuzzEdits(f *testing.F) {
	for _, family := range families {
		for _, flags := range []uint8{wire.SYN, wire.SYN | wire.ACK, wire.ACK, wire.RST | wire.ACK} {
			s := segment{flags: flags, seq: first, ack: first - 1, options: sack(1, 2, 30, 40) + fastOpen, data: "GET"}
			f.Add(uint8(Sending), uint32(first), s.packet(family.client, family.vip).IP)
		}
	}
	f.Fuzz(func(t *testing.T, phase uint8, first uint32, b []byte) {
		state := State{Phase(phase & 3), first}
		p := parse(slices.Clone(b))
		if p == nil {
			return
		}
		wire.SetChecksum(p.IP, p.Transport, wire.TCP)
		_, data := split(p)
		original := slices.Clone(data)
		var room [MaxPacket]byte
		if n, _ := state.FromClient(p, &room); n > 0 {
			read(t, parse(room[:n]), false)
		}
		state.FromBackend(p)
		if !wire.ChecksumValid(p.IP, p.Transport, wire.TCP) || !bytes.Equal(data, original) {
			t.Fatalf("damaged: %x", p.IP)
		}
	})
}
