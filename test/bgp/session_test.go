package bgp

import (
	"errors"
	"os"
	"strings"
	"testing"

	"github.com/weir-lb/weir/internal/report"
	"github.com/weir-lb/weir/test/lab"
)

func TestBothFamiliesOverBothAndReloads(t *testing.T) {
	r := newRig(t)
	r.startBird(session("four", weir4+" as 65001", ""), session("six", weir6+" as 65001", ""))
	r.startWeir(r.Config(lab.Weights{"a": 1}, lab.VIP4))
	if status := r.status(); status != nil {
		t.Errorf("without a bgp section: %+v", status)
	}
	reload := func(bgp string) { r.check(r.weir.Reload(t.Context(), r.config("", "shutdown_delay: 0s, "+bgp))) }
	four, six := peer(router4, ""), peer(router6, "local_address: '"+weir6+"', multihop: 2")

	reload("peers: [" + four + "]")
	r.awaitRoutes("four", vip4, vip6)
	reload("med: 70, communities: ['65000:100', no-export, '4200000000:1:2'], peers: [" + four + ", " + six + "]")
	for _, name := range []string{"six", "four"} {
		r.awaitRoutes(name, vip4, vip6)
		r.await("the MED", func() bool { return strings.Count(r.ask("show route all protocol "+name), "BGP.med: 70\n") == 2 })
		r.wantText(r.ask("show route all protocol "+name), "BGP.next_hop: "+weir4+"\n", "BGP.next_hop: "+weir6+"\n",
			"BGP.as_path: 65001\n", "(65000,100) (65535,65281)", "(4200000000, 1, 2)")
	}
	r.wantSessions(1, 1)
	r.wantText(r.command("status"), router6, "established", "2001:db8:f::1 is announced")
	if sockets := r.shell(r.Balancer, "ss -Hlntu"); strings.TrimSpace(sockets) != "" {
		t.Errorf("weir listens:\n%s", sockets)
	}

	err := r.weir.Reload(t.Context(), r.config("", "peers: ["+peer(router4, "password_file: /no/such/file")+"]"))
	if !errors.Is(err, lab.ErrReloadRefused) || !strings.Contains(err.Error(), "bgp.peers[0].password_file") {
		t.Errorf("with a missing password file: %v", err)
	}
	r.wantSessions(1, 1)

	reload("next_hops: [192.0.2.77], peers: [" + six + "]")
	r.awaitRoutes("four")
	r.await("the new next hop, and no other attributes", func() bool {
		routes := r.ask("show route all")
		return strings.Contains(routes, "BGP.next_hop: 192.0.2.77\n") && !strings.Contains(routes, "BGP.med") && !strings.Contains(routes, "community")
	})
	r.wantSessions(1)

	r.check(r.weir.Reload(t.Context(), r.Config(lab.Weights{"a": 1}, lab.VIP4)))
	r.awaitRoutes("six")
}

func TestReconnection(t *testing.T) {
	r := newRig(t)
	r.startPlain("", "shutdown_delay: 0s")
	r.ask("restart four")
	r.await("a second session", func() bool { return r.status().Peers[0].Sessions == 2 })
	r.awaitRoutes("four", vip4, vip6)

	r.check(r.bird.Kill())
	r.awaitReasons(report.NoSession, report.NoSession)
	r.await("the cause", func() bool { return strings.Contains(r.status().Peers[0].Problem, "connection refused") })
	r.startBird(session("four", weir4+" as 65001", ""))
	r.awaitRoutes("four", vip4, vip6)
	r.wantSessions(3)
}

func TestAWrongASIsReported(t *testing.T) {
	r := newRig(t)
	r.startBird(session("four", weir4+" as 65009", ""), session("six", weir6+" as 65001", ""))
	r.startWeir(r.config("", "shutdown_delay: 0s, peers: ["+peer(router4, "")+", {address: '"+router6+"', asn: 65009}]"))
	for i, cause := range []string{"refused this node's AS", "bad peer as"} {
		r.await(cause, func() bool { return strings.Contains(r.status().Peers[i].Problem, cause) })
	}
	r.awaitReasons(report.NoSession, report.NoSession)
}

func TestLearnedRoutesGoNowhere(t *testing.T) {
	r := newRig(t)
	// An internal peer's route to the VIP itself would outrank weir's own.
	r.startBird("protocol static { ipv4; route 203.0.113.0/24 blackhole; route "+vip4+" blackhole; }\n",
		session("inner", weir4+" as 65000", "direct; default bgp_local_pref 500;"), session("six", weir6+" as 65000", "direct;"))
	config := r.config("", "shutdown_delay: 0s, peers: ["+peer(router4, "")+", "+peer(router6, "")+"]")
	r.startWeir(strings.Replace(config, "asn: 65001", "asn: 65000", 1))
	r.await("the router to send its routes", func() bool { return strings.Count(r.ask("show protocols all"), "2 exported") == 2 })

	// What weir says after this, it says with the router's routes in hand.
	r.command("backend", "drain", "web", "a")
	r.awaitRoutes("inner", vip6)
	r.command("backend", "reset", "web", "a")
	r.awaitRoutes("inner", vip4, vip6)
	r.awaitRoutes("six", vip4, vip6)
	if routes := r.shell(r.Balancer, "ip route show table all"); strings.Contains(routes, "203.0.113") {
		t.Errorf("weir installed a route:\n%s", routes)
	}
}

func TestMD5(t *testing.T) {
	r := newRig(t)
	const right, wrong = "right horse", "wrong staple"
	right4, wrong6 := r.passwordFile(right), r.passwordFile(wrong)
	config := r.config("", "shutdown_delay: 0s, peers: ["+peer(router4, "password_file: "+right4)+", "+peer(router6, "password_file: "+wrong6)+"]")
	signed := `password "` + right + `";`
	r.startBird(session("four", weir4+" as 65001", signed), session("six", weir6+" as 65001", signed))
	r.startWeir(r.Config(lab.Weights{"a": 1}, lab.VIP4))
	err := r.weir.Reload(t.Context(), config)
	if errors.Is(err, lab.ErrReloadRefused) && strings.Contains(err.Error(), "CONFIG_TCP_MD5SIG") {
		t.Skip("this kernel lacks TCP_MD5SIG, and weir says so")
	}
	r.check(err)
	r.awaitRoutes("four", vip4, vip6)
	r.await("the wrong password to fail", func() bool { return strings.Contains(r.status().Peers[1].Problem, "another password") })
	r.awaitRoutes("six")

	r.check(os.WriteFile(wrong6, []byte(right), 0o600))
	r.command("reload")
	r.awaitRoutes("six", vip4, vip6)
	r.wantSessions(1, 1)
	if all := r.weir.Log() + r.command("status") + r.command("status", "--json"); strings.Contains(all, right) || strings.Contains(all, wrong) {
		t.Errorf("a password shows in:\n%s", all)
	}
}
