package dataplane_test

import (
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/weir-lb/weir/backends"
	"github.com/weir-lb/weir/internal/packet/flows"
	"github.com/weir-lb/weir/internal/packet/fullnat"
	"github.com/weir-lb/weir/internal/report"
)

func (r natRig) saved() (all []fullnat.Saved) {
	r.plane.SavedConnections(func(c *fullnat.Saved) bool {
		all = append(all, *c)
		return true
	})
	return all
}

// restarted is a new rig with this one's connections.
func (r natRig) restarted(services string, want flows.Restored) natRig {
	r.t.Helper()
	next := natRig{newRig(r.t, setup{services: services, secret: 2}), r.family}
	var got flows.Restored
	restore := next.plane.RestoreConnections(&got)
	for _, c := range r.saved() {
		restore(&c)
	}
	if got != want {
		r.t.Errorf("restored %+v, want %+v", got, want)
	}
	return next
}

func (r natRig) wantPorts(service int, used uint64) {
	r.t.Helper()
	if got := r.plane.Status().Services[service].SourcePorts; got.Used != used {
		r.t.Errorf("got %+v, want %d in use", got, used)
	}
}

func TestFullNATRestore(t *testing.T) {
	eachFullNAT(t, setup{}, 1, "", func(t *testing.T, r natRig) {
		tcp, udp, same := r.open(r.tcp()), r.open(r.udp()), r.fullNAT(0, 1, "")
		r.close(r.open(r.tcp().fromPort(1)))
		r.wait(40 * time.Second)

		next := r.restarted(same, flows.Restored{Entered: 3})
		if got, want := next.saved(), r.saved(); !slices.Equal(got, want) {
			t.Errorf("got %+v, want %+v", got, want)
		}
		next.wait(25 * time.Second)
		next.wantPorts(0, 2)
		next.wait(5 * time.Second)
		next.wantPorts(0, 1)
		next.wantAlive(tcp)

		next = r.restarted(strings.ReplaceAll(r.fullNAT(1, 3, ""), "8080", "8081"), flows.Restored{Entered: 3})
		next.wantAlive(tcp, udp)
		if got := next.plane.RetiredSources(); !slices.Equal(got, []netip.Addr{r.source(0)}) {
			t.Errorf("the retired sources are %v", got)
		}

		// Without their service they break, but a new service must not give the server their ports.
		next = r.restarted(strings.ReplaceAll(same, "port: 80,", "port: 81,"), flows.Restored{Gone: 3})
		next.wantPorts(0, 2)
		next.wantReset(tcp.delivered(tcp.in).reply())
		next.restarted(same, flows.Restored{Entered: 3}).wantReset(tcp.in)

		reused := strings.ReplaceAll(r.fullNAT(1, 2, ""), r.backend(1).String(), r.source(0).String())
		r.restarted(reused, flows.Restored{Gone: 3})
	})
}

func TestFullNATStatus(t *testing.T) {
	r := natRig{newRig(t, setup{services: ipv4.fullNAT(0, 1, "") + `
- {name: a, vip: 198.51.100.2, port: 8080-8081, forward: fullnat, fullnat: {sources: [192.0.2.100, 192.0.2.101]}, backends: [{address: 192.0.2.11}]}`}), ipv4}
	live := r.open(r.tcp())
	r.close(r.open(r.tcp().fromPort(1)))
	r.wantCount(r.send(syn(r.tcp().fromPort(2)).ip()), 1)
	otherPort := r.tcp()
	otherPort.dst = netip.MustParseAddrPort("198.51.100.2:8081")
	r.open(otherPort)
	r.wait(5 * time.Second)

	s := r.plane.Status()
	if got := s.Services[0]; s.FullNAT.Connections != 4 || got.Backends[0].Flows != 1 || got.Flows.FullNAT != (report.FlowKinds{HalfOpen: 1, Closed: 1, Conversation: 1}) {
		t.Errorf("got %+v and %+v", s.FullNAT, got)
	}
	r.wantPorts(0, 2)
	r.wantPorts(1, 0)
	r.wantPorts(2, 2) // the first service's, towards port 8080

	tuple := report.Tuple{Protocol: "tcp", Client: live.in.src, VIP: live.in.dst}
	for _, asked := range []report.Tuple{tuple, {Protocol: "tcp", Client: live.server, VIP: live.source}} {
		if got := r.plane.Lookup(asked); got.Tuple != tuple || got.Why != "fullnat" || got.Source != live.source || got.Backend != "b0" {
			t.Errorf("%v gives %+v", asked, got)
		}
	}
	r.override("tcp", live, backends.TimedOverride{})
	if got := r.plane.Census(r.plane.Outlook()); !slices.Equal(got, []uint32{1, 0, 1}) {
		t.Errorf("the census is %v", got)
	}
	// A record of another node, whose VIP is a source here.
	places := []flows.Place{{VIP: live.source.Addr(), Protocol: 6, Backend: "b0"}}
	if got := r.plane.Adopt(places, []flows.Record{{Port: 8080}}); got != (flows.Restored{Gone: 1}) {
		t.Errorf("adopted %+v", got)
	}
}
