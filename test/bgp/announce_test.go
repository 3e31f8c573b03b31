package bgp

import (
	"runtime"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/weir-lb/weir/internal/report"
	"github.com/weir-lb/weir/test/lab"
)

func TestVIPsFollowTheirBackends(t *testing.T) {
	r := newRig(t)
	r.startPlain("health: {type: icmp, interval: 200ms, rise: 1, fall: 5}", "shutdown_delay: 0s")

	r.check(r.Backends[0].Sysctl("net.ipv4.icmp_echo_ignore_all=1"))
	r.awaitRoutes("four", vip6)
	r.awaitReasons(report.NoBackend, "")
	r.check(r.Backends[0].Sysctl("net.ipv4.icmp_echo_ignore_all=0"))
	r.awaitRoutes("four", vip4, vip6)

	held, err := r.Client.Hold(t.Context(), lab.VIP4, 3)
	r.check(err)
	r.command("backend", "drain", "web", "a")
	r.command("backend", "drain", "web6", "a")
	r.awaitRoutes("four", vip4)
	r.awaitReasons("", report.Drained)
	held.Close()
	r.awaitRoutes("four")
	r.wantText(r.command("status"), "198.51.100.1 is withheld: every backend is drained")

	r.command("backend", "reset", "web", "a")
	r.awaitRoutes("four", vip4)
	r.wantSessions(1)
}

func TestADeadLinkWithdraws(t *testing.T) {
	r := newRig(t)
	// The session has a link of its own, so it outlives the port's.
	r.startBird(session("side", "203.0.113.2 as 65001", ""))
	r.check(r.Balancer.IP("link add side type veth peer name side netns "+strconv.Itoa(r.bird.PID()),
		"address add 203.0.113.2/24 dev side", "link set side up"))
	r.check(r.router.IP("address add 203.0.113.1/24 dev side", "link set side up"))
	r.check(r.Balancer.Sysctl("net.ipv6.conf.eth1.keep_addr_on_down=1"))
	r.startWeir(r.config("", "shutdown_delay: 0s, peers: ["+peer("203.0.113.1", "")+"]"))
	r.awaitReasons("", "")
	r.awaitRoutes("side", vip4, vip6)
	r.wantText(r.ask("show route all"), "BGP.next_hop: "+weir4+"\n", "BGP.next_hop: "+weir6+"\n")

	r.check(r.Balancer.IP("link set " + lab.Interface + " down"))
	r.awaitRoutes("side")
	r.awaitReasons(report.LinkDown, report.LinkDown)
	r.check(r.Balancer.IP("link set " + lab.Interface + " up"))
	r.awaitRoutes("side", vip4, vip6)
	r.wantSessions(1)
}

// lcoreThread finds the one thread of weir that may run on the lcore's CPU alone.
func (r *rig) lcoreThread() int {
	var main unix.CPUSet
	r.check(unix.SchedGetaffinity(0, &main))
	last := len(main)*64 - 1
	for !main.IsSet(last) {
		last--
	}
	thread, err := lab.ThreadOn(r.weir.PID(), last)
	r.check(err)
	return thread
}

func TestADeadLcoreWithdraws(t *testing.T) {
	if runtime.NumCPU() < 2 {
		t.Skip("needs two CPUs to tell the lcore's thread from the others")
	}
	r := newRig(t)
	r.startPlain("", "shutdown_delay: 0s")

	runtime.LockOSThread() // a tracer is a thread, and its end frees the lcore
	lcore := r.lcoreThread()
	r.check(unix.PtraceSeize(lcore))
	r.check(unix.PtraceInterrupt(lcore))
	r.awaitRoutes("four")
	r.check(unix.PtraceDetach(lcore))
	r.awaitRoutes("four", vip4, vip6)
	r.wantText(r.weir.Log(), string(report.LcoreStalled))
	r.wantSessions(1)
}

func TestSIGTERMWithdrawsAndGoesOnForwarding(t *testing.T) {
	r := newRig(t)
	r.startPlain("", "shutdown_delay: 1h")
	r.check(r.weir.Signal(syscall.SIGTERM))
	r.awaitRoutes("four")
	r.awaitReasons(report.Stopping, report.Stopping)
	r.wantSessions(1)
	placement, err := r.Client.Sample(t.Context(), lab.VIP4, 5)
	if r.check(err); placement.Count("a") != 5 {
		t.Errorf("while stopping, the answers came from %q", placement)
	}
	r.command("reload")
	r.awaitReasons(report.Stopping, report.Stopping)
	r.check(r.weir.Stop()) // the second signal
}

func TestTheShutdownDelayEnds(t *testing.T) {
	r := newRig(t)
	r.startPlain("", "shutdown_delay: 500ms")
	r.check(r.weir.Stop())
	r.awaitRoutes("four")
	if log := r.weir.Log(); strings.Contains(strings.ToLower(log), "bgp trouble") {
		t.Errorf("a plain run logged trouble:\n%s", log)
	}
}
