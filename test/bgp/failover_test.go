package bgp

import (
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/weir-lb/weir/internal/report"
	"github.com/weir-lb/weir/test/lab"
)

const birdBFD = `protocol bfd { interface "*" { interval 300 ms; multiplier 3; }; }` + "\n"

// awaitBFD takes a state for each peer, and waits for their sessions too.
func (r *rig) awaitBFD(want ...string) {
	r.t.Helper()
	r.await("BFD to be "+strings.Join(want, ", "), func() bool {
		return slices.EqualFunc(r.status().Peers, want, func(p report.Peer, state string) bool { return p.BFD == state && p.State == report.Established })
	})
}

// awaitDetectionTime waits until n of BIRD's BFD sessions are up and would time out after these seconds.
func (r *rig) awaitDetectionTime(n int, seconds string) {
	r.t.Helper()
	r.await("a detection time of "+seconds, func() (done bool) {
		found := 0
		for line := range strings.Lines(r.ask("show bfd sessions")) {
			if strings.Contains(line, " Up ") && strings.HasSuffix(line, " "+seconds+"\n") {
				found++
			}
		}
		return found == n
	})
}

func TestBFDWithSeveralPeers(t *testing.T) {
	r := newRig(t)
	r.startBird(birdBFD, session("four", weir4+" as 65001", "bfd on;"), session("six", weir6+" as 65001", "bfd on;"))
	config := func(bfd string) string {
		keys := "hold_time: 600s, " + bfd // so that only BFD can end a session
		return r.config("", "shutdown_delay: 0s, peers: ["+peer(router4, keys)+", "+peer(router6, keys)+"]")
	}
	r.startWeir(config(""))
	r.awaitBFD("", "")
	for _, step := range [][2]string{{"bfd: {interval: 500ms, multiplier: 4}", "2.000"}, {"bfd: {interval: 1s}", "3.000"}, {"bfd: {}", "0.900"}} {
		r.check(r.weir.Reload(t.Context(), config(step[0])))
		r.awaitDetectionTime(2, step[1])
	}
	r.awaitBFD("up", "up")
	r.wantSessions(1, 1)

	// A frozen process, like a dead machine, closes no connection.
	r.awaitRoutes("six", vip4, vip6)
	r.check(r.weir.Signal(syscall.SIGSTOP))
	frozen := time.Now()
	r.awaitRoutes("four")
	r.awaitRoutes("six")
	t.Logf("the routes were gone after %v", time.Since(frozen))
	r.check(r.weir.Signal(syscall.SIGCONT))
	r.awaitRoutes("four", vip4, vip6)
	r.awaitBFD("up", "up")

	r.check(r.bird.Signal(syscall.SIGSTOP))
	r.awaitReasons(report.NoSession, report.NoSession)
	r.check(r.bird.Signal(syscall.SIGCONT))
	if p := r.status().Peers[0]; p.BFDFailures == 0 {
		t.Errorf("no failure is counted: %+v", p)
	}
	r.check(r.weir.Reload(t.Context(), config("")))
	r.awaitBFD("", "")
}

func TestUnnumberedPeerAndWeight(t *testing.T) {
	r := newRig(t)
	r.startBird(birdBFD, `protocol bgp weir {
	local as 65000; neighbor range fe80::/64 as 65001; interface "`+lab.Interface+`"; bfd on; dynamic name "node"; dynamic name digits 1;
	ipv4 { import filter { if (generic, 0x4004fde9, 0x4f3a43b7) ~ bgp_ext_community then { weight = 25; bgp_local_pref = 25; } accept; }; export none; extended next hop on; };
	ipv6 { import all; export none; };
}
`)
	config := func(keys string) string {
		return r.config("", keys+"shutdown_delay: 0s, peers: [{interface: "+lab.Interface+", asn: 65000, bfd: {}}]")
	}
	r.startWeir(config(""))
	r.await("the cause", func() bool { return strings.Contains(r.status().Peers[0].Problem, "no router answers") })
	r.check(r.router.Sysctl("net.ipv6.conf.all.forwarding=1"))
	r.awaitBFD("up")
	r.awaitRoutes("node1", vip4, vip6)
	if routes := r.ask("show route"); strings.Count(routes, "via fe80::") != 2 {
		t.Errorf("want link-local next hops:\n%s", routes)
	}

	r.check(r.weir.Reload(t.Context(), config("weight: 25, ")))
	r.await("the link bandwidth", func() bool { return strings.Count(r.ask("show route all"), "BGP.local_pref: 25\n") == 1 })
	r.wantText(r.ask("show route all"), "(unknown 0x4004, 65001, 1329218487)")
	r.wantSessions(1)
	r.wantText(r.command("status"), lab.Interface+"  65000  established")
}
