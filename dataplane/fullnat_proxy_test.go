package dataplane_test

import (
	"slices"
	"strings"
	"testing"
)

// A proxyRig has one connection with a PROXY header, whose SYN has reached the backend.
type proxyRig struct {
	natRig
	c      connection
	header []byte
	// start is the header's sequence number.
	start uint32
}

func eachProxied(t *testing.T, test func(proxyRig)) {
	for _, f := range families {
		t.Run(f.name, func(t *testing.T) {
			tcp, _, _ := strings.Cut(f.fullNAT(0, 1, ""), "\n")
			r := proxyRig{natRig: natRig{newRig(t, setup{services: strings.Replace(tcp, "{sources", "{proxy_protocol: v2, sources", 1)}), f}}
			kind := map[*family]string{ipv4: "\x11\x00\x0c", ipv6: "\x21\x00\x24"}[f]
			r.header = slices.Concat([]byte("\r\n\r\n\x00\r\nQUIT\n\x21"+kind), f.client.AsSlice(), f.vip.AsSlice(), []byte("\x9c\x40\x00\x50"))
			in := f.tcp()
			in.seq, r.start = 1000, uint32(1000-len(r.header))
			opening := syn(in)
			opening.seq--
			frame := r.only(r.send(opening.ip()))
			r.c = r.connectionOf(in, frame)
			r.wantSegment(frame, r.start-1, nil)
			test(r)
		})
	}
}

func (r proxyRig) wantSegment(frame []byte, seq uint32, data []byte) {
	r.t.Helper()
	tcp := decode(frame).TransportLayer()
	if got := be.Uint32(tcp.LayerContents()[4:]); got != seq || !slices.Equal(tcp.LayerPayload(), data) {
		r.t.Errorf("got %.60q at %d, want %.60q at %d", tcp.LayerPayload(), got, data, seq)
	}
}

// answer sends the reverse of a client's packet from the backend, and checks what it acknowledges to the client.
func (r proxyRig) answer(in packet, ack, want uint32) {
	r.t.Helper()
	in.ack = ack
	if got := be.Uint32(decode(r.only(r.send(r.c.delivered(in).reply().ip()))).TransportLayer().LayerContents()[8:]); got != want {
		r.t.Errorf("an ACK of %d became %d, want %d", ack, got, want)
	}
}

func (r proxyRig) wantHeader() {
	r.t.Helper()
	r.wantSegment(r.only(r.send(r.c.in.ip())), r.start, slices.Concat(r.header, r.c.in.payload))
}

func TestTheProxyHeaderIsSentUntilItIsAcknowledged(t *testing.T) {
	eachProxied(t, func(r proxyRig) {
		in := r.c.in
		r.answer(synACK(in), r.start, in.seq)
		r.wantHeader()
		r.answer(in, r.start+1, in.seq)
		full := in.sized(1500)
		out := r.send(full.ip())
		r.wantCount(out, 2)
		r.wantSegment(out[0].frame, r.start, r.header)
		r.wantSegment(out[1].frame, in.seq, full.payload)
		r.answer(in, in.seq+1, in.seq+1)
		r.wantRequest(r.c, in)
	})
}

func TestOnlyItsOwnACKEndsTheProxyHeader(t *testing.T) {
	eachProxied(t, func(r proxyRig) {
		in := r.c.in
		r.answer(in, 77777, 77777) // of an older connection on the port
		r.answer(synACK(in), r.start, in.seq)
		r.wantHeader()
		second := synACK(in) // SYN cookies can give a repeated SYN another number
		second.seq -= 5
		r.answer(second, r.start, in.seq)
		r.wantHeader()
		late := syn(in)
		late.seq--
		r.wantDropped(r.send(late.ip()), "no_connection")
	})
}

// A backend may still hold an older connection on the port, whose header has another place and has not come.
func TestNoDataReachesAnOlderConnectionOnThePort(t *testing.T) {
	eachProxied(t, func(r proxyRig) {
		const older = 77777
		stray := r.c.in
		stray.seq = older
		wantStopped := func(when string) {
			for _, out := range r.send(stray.ip()) {
				if len(decode(out.frame).TransportLayer().LayerPayload()) > 0 {
					r.t.Errorf("%s, data reached the backend", when)
				}
			}
		}
		wantStopped("before any SYN-ACK")
		r.answer(synACK(r.c.in), older, older)
		r.answer(r.c.in, older, older)
		wantStopped("after the older connection's SYN-ACK")
		// The client's reset clears the port for its next SYN.
		reset := stray
		reset.rst, reset.payload = true, nil
		r.wantSegment(r.only(r.send(reset.ip())), older, nil)
		r.answer(synACK(r.c.in), r.start, r.c.in.seq)
		r.wantHeader()
	})
}

func TestADamagedSegmentGetsNoProxyHeader(t *testing.T) {
	eachProxied(t, func(r proxyRig) {
		r.answer(synACK(r.c.in), r.start, r.c.in.seq)
		damaged := r.c.in.ip()
		damaged[len(damaged)-1]++
		r.wantDropped(r.send(damaged), "malformed")
	})
}
