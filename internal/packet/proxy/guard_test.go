package proxy

import (
	"strings"
	"testing"

	"github.com/weir-lb/weir/internal/packet/wire"
)

// TCP trims a segment that starts too early and takes the rest, so where a segment ends counts too.
func TestNoByteOfTheClientsGetsAHeadersNumber(t *testing.T) {
	eachFamily(t, func(b *balancer, start uint32) {
		for _, early := range []uint32{0, 1, 2, 100, 59000, 1<<32 - 1, 1 - uint32(len(b.header))} {
			for flags := range uint8(64) {
				in := segment{flags: flags, seq: start - early, data: strings.Repeat("x", int(early+100))}
				for _, out := range b.toBackend(in) {
					at := out.seq + uint32(out.flags&wire.SYN)/wire.SYN
					overlaps := out.data != "" && (start-at < uint32(len(out.data)) || b.state.inHeader(at, uint32(len(b.header))))
					if overlaps && out.flags&wire.RST == 0 && (at != start || out.data != b.header) {
						t.Fatalf("flags %#x, %d bytes early: the backend got %.40q", flags, int32(early), out.data)
					}
				}
			}
		}
	})
}

// A second handshake would put the header where the state does not guard it.
func TestABackendSeesOnlyOneSYNNumber(t *testing.T) {
	eachFamily(t, func(b *balancer, _ uint32) {
		for _, b.state.Phase = range []Phase{Sending, Watching, Done} {
			b.wantForwarded(segment{flags: wire.SYN, seq: 5000, options: fastOpen, data: "GET"},
				segment{flags: wire.ACK, seq: b.state.First - probeDistance})
			b.wantForwarded(segment{flags: wire.SYN | wire.ACK, seq: 5000})
			if b.state.Phase != Sending {
				b.wantForwarded(segment{flags: wire.SYN, seq: first - 1})
			}
		}
	})
}

// The client's reset takes its number from this segment, and must hit the older connection.
func TestAnOlderConnectionsSYNACKChangesNothing(t *testing.T) {
	eachFamily(t, func(b *balancer, start uint32) {
		for _, phase := range []Phase{Sending, Watching, Done} {
			for _, ack := range []uint32{start - 1, start + 1, 77777} {
				b.state.Phase = phase
				older := segment{flags: wire.SYN | wire.ACK, ack: ack}
				if b.wantReturned(older, older); b.state.Phase != phase {
					t.Errorf("phase %d became %d", phase, b.state.Phase)
				}
			}
		}
	})
}
