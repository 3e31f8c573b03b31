package dataplane_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/packet/flows"
	"github.com/weir-lb/weir/internal/report"
)

const bothProtocols = "[tcp, udp]"

var listedPorts = []int{443, 80, 8000, 8400}

// listed gives the services on port 80 more ports.
func listed(services string) string {
	return strings.ReplaceAll(services, "port: 80,", "port: [443, 80, 8000-8400],")
}

// onEachListedPort is n flows to each port in each protocol.
func (f *family) onEachListedPort(n int) (all []packet) {
	for _, in := range f.both() {
		for _, port := range listedPorts {
			all = append(all, manyFlows(in.toPort(port), n)...)
		}
	}
	return all
}

func TestListsWorkInEveryMode(t *testing.T) {
	for _, p := range allPaths() {
		t.Run(p.String(), func(t *testing.T) {
			r := newRig(t, setup{services: listed(fmt.Sprintf("- {name: s, vip: %q, port: 80, protocol: [udp, tcp], forward: %s, backends: [{address: %q}]}",
				p.inner.vip, p.mode, p.backend()))})
			for _, in := range p.inner.onEachListedPort(1) {
				if p.mode != config.NAT {
					r.wantForwarded(p, in)
					continue
				}
				there := in
				there.dst = at(p.backend(), in.dst.Port())
				wantFrame(t, r.only(r.send(in.ip())), r.outbound(macOf(p.backend()), there.ip()))
				r.wantRouted(p.inner, r.send(there.reply().ip()), in.reply().ip())
			}
			r.wantDropped(r.send(p.inner.tcp().toPort(81).ip()), "no_service")
			if s := r.plane.Status().Services; len(s) != 1 || s[0].Port != "80,443,8000-8400" || s[0].Protocol != "tcp,udp" || s[0].Backends[0].Packets != 8 {
				t.Errorf("the status has %+v", s)
			}
		})
	}
}

func TestListsInFullNAT(t *testing.T) {
	for _, f := range families {
		services := listed(pool(f, bothProtocols, fmt.Sprintf("forward: fullnat, fullnat: {sources: [%q]},", f.source(0)), 1, 1))
		r := natRig{newRig(t, setup{services: services}), f}
		var all []connection
		for _, in := range f.onEachListedPort(1) {
			all = append(all, r.open(in))
		}
		r.wantPorts(0, 1)
		r.restarted(services, flows.Restored{Entered: len(all)}).wantAlive(all...)
	}
}

func TestListsPlaceFlowsAsSeparateServicesDo(t *testing.T) {
	together := newRig(t, setup{services: listed(pool(ipv4, "[udp, tcp]", "", 1, 2, 3))})
	for protocol, in := range map[string]packet{"tcp": ipv4.tcp(), "udp": ipv4.udp()} {
		all := manyFlows(in, 200)
		want := newRig(t, setup{services: pool(ipv4, protocol, "", 1, 2, 3)}).place(all)
		for i, p := range all {
			if l := together.plane.Lookup(report.Tuple{Protocol: protocol, Client: p.src, VIP: p.dst}); l.Backend != fmt.Sprint("b", want[i]) {
				t.Fatalf("lookup %+v, want b%d", l, want[i])
			}
		}
		wantPicks(t, together.place(all), want)
	}
}

func TestANewPortOrProtocolMovesNoFlowOrClient(t *testing.T) {
	const sticky = "affinity: source, persistence: 5m,"
	for protocol, in := range map[string]packet{"tcp": ipv4.tcp(), "udp": ipv4.udp()} {
		r, all := newRig(t, setup{services: pool(ipv4, protocol, "", 1, 1, 0)}), manyFlows(in, 100)
		first := r.converse(all)
		r.reload(listed(pool(ipv4, bothProtocols, "", 0, 0, 1)))
		wantPicks(t, r.place(all), first)

		r = newRig(t, setup{services: pool(ipv4, protocol, sticky, 1, 0)})
		r.converse(all[:1])
		drained := listed(pool(ipv4, bothProtocols, sticky, 0, 1))
		r.reload(drained)
		fresh := ipv4.onEachListedPort(2)
		wantPicks(t, r.place(fresh), slices.Repeat([]int{0}, len(fresh)))
		fresh = ipv4.onEachListedPort(4)
		wantPicks(t, r.restart(drained).place(fresh), slices.Repeat([]int{0}, len(fresh)))
	}
}

func TestFlowsOfListsOutliveARestart(t *testing.T) {
	for _, keys := range []string{"", tiny} { // tiny leaves most of them in the overflow tables
		r, all := newRig(t, setup{services: listed(pool(ipv4, bothProtocols, keys, 1, 1, 0))}), ipv4.onEachListedPort(40)
		first := r.converse(all)
		r = r.restart(otherFirst + listed(pool(ipv4, "[udp, tcp]", keys, 0, 0, 1)))
		r.wantFlows(len(all))
		wantPicks(t, r.place(all), first)
	}
}

func TestQUICLeavesAServicesTCPAlone(t *testing.T) {
	const quic = "quic: {server_id_length: 1, configs: [{id: 0, nonce_length: 4}]},"
	r := newRig(t, setup{services: strings.Replace(pool(ipv4, bothProtocols, quic, 1e-9, 1), "b0,", "b0, quic_id: 00,", 1)})
	udp := ipv4.udp()
	udp.payload = []byte{0x40, 0, 0, 1, 2, 3, 4}
	wantPicks(t, r.place([]packet{udp, ipv4.tcp()}), []int{0, 1})
	if got := *r.plane.Status().QUIC; got != (report.QUIC{Routed: 1}) {
		t.Errorf("counted %+v, want only the datagram", got)
	}
}
