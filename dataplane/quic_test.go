package dataplane_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/weir-lb/weir/backends"
	"github.com/weir-lb/weir/internal/report"
)

func TestQUICConnectionIDs(t *testing.T) {
	const quic, n = "quic: {server_id_length: 1, configs: [{id: 0, nonce_length: 4}, {id: 2, nonce_length: 5}]},", 32
	for _, f := range families {
		r := newRig(t, setup{services: strings.Replace(pool(f, "udp", quic, 0, 1), "b0,", "b0, quic_id: 0a,", 1)})
		port := 1024
		from := func(payload ...byte) (flows []packet) {
			for range n {
				port++
				p := f.udp().fromPort(port)
				p.payload = payload
				flows = append(flows, p)
			}
			return flows
		}
		draining, weighted := slices.Repeat([]int{0}, n), slices.Repeat([]int{1}, n)
		moved := from(0x40, 0x00, 0x0a, 1, 2, 3, 4)
		wantPicks(t, r.place(moved), draining)
		r.place(moved)
		r.wait(3 * time.Second)
		if got := r.plane.Status().Services[0].Backends[0].Flows; got != n {
			t.Errorf("the draining server has %d flows, want %d", got, n)
		}
		wantPicks(t, r.placeIP([][]byte{tooBig(f.router, f.vip, 1300, moved[0].reply().ip())}), draining[:1])
		wantPicks(t, r.place(from(0x40, 0x40, 0x0a, 1, 2, 3, 4, 5)), draining)
		wantPicks(t, r.place(from(0x40, 0x20, 0x0a, 1, 2, 3, 4, 5)), weighted)
		wantPicks(t, r.place(from(0x40, 0x00, 0x0b, 1, 2, 3, 4)), weighted)
		wantPicks(t, r.place(from()), weighted)

		if got, want := *r.plane.Status().QUIC, (report.QUIC{Routed: 3 * n, Unroutable: 2 * n}); got != want {
			t.Errorf("got %+v, want %+v", got, want)
		}

		known := from(0xc0, 0, 0, 0, 1, 6, 0x00, 0x0a, 1, 2, 3, 4) // Initials, whose short ID may name b0 by chance
		wantPicks(t, r.place(known), weighted)
		for i := range known {
			known[i].payload = moved[0].payload
		}
		wantPicks(t, r.place(known), draining)

		if err := r.control.OverrideTimed(backends.TimedOverride{Override: backends.Override{Service: "s", Backend: "b0"}, Deadline: time.Now().Add(-time.Second)}); err != nil {
			t.Fatal(err)
		}
		wantPicks(t, r.place(moved), weighted)
	}
}

// A drain waits for the flows that the tables count, and ICMP errors follow them.
func TestAMovedQUICClientIsStoredWithItsServer(t *testing.T) {
	const keys = "affinity: source, persistence: 1m, quic: {server_id_length: 1, configs: [{id: 0, nonce_length: 4}]},"
	for _, f := range families {
		r := newRig(t, setup{services: strings.Replace(pool(f, "udp", keys, 0, 1), "b0,", "b0, quic_id: 0a,", 1)})
		neighbor, moved, later := f.udp().fromPort(2000), f.udp().fromPort(2001), f.udp().fromPort(2002)
		moved.payload = []byte{0x40, 0x00, 0x0a, 1, 2, 3, 4}
		wantPicks(t, r.place([]packet{neighbor}), []int{1}) // the address now persists on b1
		wantPicks(t, r.place([]packet{moved}), []int{0})
		wantPicks(t, r.placeIP([][]byte{tooBig(f.router, f.vip, 1300, moved.reply().ip())}), []int{0})
		wantPicks(t, r.place([]packet{moved}), []int{0})
		r.wait(3 * time.Second)
		if got := r.plane.Status().Services[0].Backends[0].Flows; got != 1 {
			t.Errorf("the draining server has %d flows, want 1", got)
		}
		wantPicks(t, r.place([]packet{later}), []int{1})
	}
}

// A client's second Initial has the server's ID, and leads the datagram that ends the handshake.
func TestQUICLongHeadersFollowTheirID(t *testing.T) {
	for name, c := range map[string]struct {
		id     []byte
		weight float64
	}{
		"a short ID":        {[]byte{0x0a}, 0.001},
		"a draining server": {[]byte{0x0a, 0x0b, 0x0c}, 0},
	} {
		t.Run(name, func(t *testing.T) {
			f, keys := families[0], fmt.Sprintf("quic: {server_id_length: %d, configs: [{id: 0, nonce_length: 7}]},", len(c.id))
			r := newRig(t, setup{services: strings.Replace(pool(f, "udp", keys, c.weight, 1), "b0,", fmt.Sprintf("b0, quic_id: %x,", c.id), 1)})
			cid := slices.Concat([]byte{0}, c.id, make([]byte, 7))
			var packets []packet
			for i, header := range [][]byte{{0xc0, 0, 0, 0, 1}, {0xd0, 0, 0, 0, 1}, {0xe0, 0, 0, 0, 1}, {0x80, 0x0a, 0x0a, 0x0a, 0x0a}} {
				p := f.udp().fromPort(2000 + i)
				p.payload = slices.Concat(header, []byte{byte(len(cid))}, cid)
				packets = append(packets, p)
			}
			wantPicks(t, r.place(packets), make([]int, len(packets)))
		})
	}
}
