package dataplane_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/gopacket/gopacket/layers"

	"github.com/weir-lb/weir/internal/report"
)

func (r *rig) wantLookupDrop(p packet, want string) {
	r.t.Helper()
	if got := r.plane.Lookup(report.Tuple{Protocol: map[bool]string{true: "udp", false: "tcp"}[p.udp], Client: p.src, VIP: p.dst}); got.Drop != want {
		r.t.Errorf("the lookup is %+v, want the drop %q", got, want)
	}
}

func TestAccessLists(t *testing.T) {
	for _, f := range families {
		bad, good := f.udp().sized(200), f.udp().sized(200)
		good.src = at(f.client.Next(), 1000)
		lists := fmt.Sprintf(`allow: [203.0.113.0/24, "2001:db8:c::/48", %q], deny: [%[1]q, %q],`, f.client, f.router)
		r := newRig(t, setup{services: pool(f, "udp", lists, 1)})
		r.wantDropped(r.send(bad.ip()), "denied")
		r.wantDropped(r.send(tooBig(good.src.Addr(), f.vip, 1300, bad.reply().ip())), "denied")
		for _, fragment := range bad.fragments(64) {
			r.wantDropped(r.send(fragment), "denied")
		}
		if n := r.plane.Status().Flows.Recent; n != 0 {
			t.Errorf("denied packets started %d flows", n)
		}
		r.wantLookupDrop(bad, "denied")
		r.wantLookupDrop(good, "")

		r.only(r.send(tooBig(f.router, f.vip, 1300, good.reply().ip())))
		r.wantCount(r.send(good.fragments(64)...), len(good.fragments(64)))
		wantFrame(t, r.only(r.send(bad.ip(), good.ip(), bad.ip())), r.outbound(macOf(f.backend(0)), good.ip()))
		r.wantDrops(counts{"denied": 2})

		r.reload(pool(f, "udp", fmt.Sprintf("deny: [%q],", good.src.Addr()), 1))
		r.only(r.send(bad.ip()))
		r.wantDropped(r.send(good.ip()), "denied")
	}
}

func TestReject(t *testing.T) {
	for _, f := range families {
		r := newRig(t, setup{services: pool(f, "tcp", "", 0)})
		r.reload(pool(f, "tcp", "when_all_down: reject,", 0))
		syn, ack := f.tcp(), f.tcp()
		syn.syn, syn.seq, syn.payload = true, 1<<32-2, pattern(5)
		reset := func(tcp layers.TCP) []byte {
			tcp.SrcPort, tcp.DstPort, tcp.RST = 80, layers.TCPPort(syn.src.Port()), true
			return syn.reply().header().message(&tcp, nil)
		}
		wantFrame(t, r.only(r.send(syn.ip()))[14+f.header:][:20], reset(layers.TCP{ACK: true, Ack: 4}))
		segment := func(tcp layers.TCP) []byte {
			tcp.SrcPort, tcp.DstPort = layers.TCPPort(ack.src.Port()), 80
			return ack.header().around(ack.header().message(&tcp, nil))
		}
		wantFrame(t, r.only(r.send(segment(layers.TCP{ACK: true, Ack: 77})))[14+f.header:][:20], reset(layers.TCP{Seq: 77}))
		r.wantDrops(counts{"rejected": 2})
		r.wantLookupDrop(syn, "rejected")
		for _, unanswered := range [][]byte{segment(layers.TCP{RST: true}), tooBig(f.router, f.vip, 1300, ack.reply().ip()), patched(syn.ip(), f.header+4, 0)} {
			r.wantDropped(r.send(unanswered), "no_backend")
		}
		r.wait(time.Second)
		r.wantCount(r.send(ips(manyFlows(syn, 300))...), 200)
		r.wantDrops(counts{"rejected": 200, "no_backend": 100})

		unchecked := newRig(t, setup{services: pool(f, "tcp", "when_all_down: reject, health: {type: tcp},", 1), checked: true})
		unchecked.wantDropped(unchecked.send(ack.ip()), "no_backend")
	}
}
