package test

import (
	"fmt"
	"math"
	"net"
	"net/netip"
	"strings"
	"testing"

	"github.com/weir-lb/weir/internal/report"
	"github.com/weir-lb/weir/test/lab"
)

func (s *site) planLive(config string, flags ...string) outcome {
	s.t.Helper()
	path := writeFile(s.t, "new.yaml", fmt.Sprintf("%s\nadmin: {socket: %q}\n", config, s.weir.Socket))
	return s.ask(append([]string{"plan", path}, flags...)...)
}

func mustContain(t *testing.T, text string, wants ...string) {
	t.Helper()
	t.Log("\n" + text)
	for _, want := range wants {
		if !strings.Contains(strings.Join(strings.Fields(text), " "), want) {
			t.Errorf("%q is missing", want)
		}
	}
}

func TestPlanAndReloadCountTheConnectionsThatBreak(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	all := strings.Replace(s.Config(lab.Weights{"a": 1, "b": 1, "c": 1}, lab.VIP4), "port: 80", "port: 79-80", 1)
	s.start(all)
	held := s.hold(lab.VIP4)
	check(t, s.weir.AwaitEstablished(t.Context(), heldFlows))
	s.ask("backend", "drain", "web", "c").succeeded(t)
	on := func(backend string) uint64 { return uint64(math.Round(held.Placement.Share(backend) * heldFlows)) }
	edit := func(pairs ...string) string { return strings.NewReplacer(pairs...).Replace(all) }
	split := func(weights lab.Weights) string {
		_, service, _ := strings.Cut(s.Config(weights, lab.VIP4), "name: web")
		return edit("79-80", "79") + "  - name: www" + service
	}

	for name, c := range map[string]struct {
		next  string
		flows uint64
		cause report.Cause
	}{
		"nothing":             {all, 0, ""},
		"weights":             {edit("weight: 1", "weight: 0"), 0, ""},
		"service renamed":     {edit("web", "www"), 0, ""},
		"unused port removed": {edit("79-80", "80"), 0, ""},
		"split, same servers": {split(lab.Weights{"a": 1, "b": 1, "c": 1}), 0, ""},
		"split, without a":    {split(lab.Weights{"b": 1, "c": 1}), on("a"), report.PortsChanged},
		"backend renamed":     {edit("name: a", "name: z"), 0, ""},
		"used port removed":   {edit("79-80", "79"), heldFlows, report.PortsChanged},
		"readdressed":         {edit("192.0.2.11", "192.0.2.99"), on("a"), report.BackendReaddressed},
		"new VIP":             {edit("100.1", "100.2"), heldFlows, report.ServiceMoved},
		"service removed":     {edit("100.1", "100.2", "web", "www"), heldFlows, report.ServiceRemoved},
	} {
		b := decode[report.Plan](t, s.planLive(c.next, "--json").succeeded(t)).Breakage
		if b.Flows != c.flows || c.flows > 0 && b.Backends[0].Cause != c.cause || b.Risk.Level != report.NoRisk {
			t.Errorf("%s: got %+v, want %d flows and %q", name, b, c.flows, c.cause)
		}
	}
	s.planLive("servics: []").failed(t, 1, "new.yaml:1")
	s.ask("plan", "absent.yaml").failed(t, 1, "absent.yaml")

	next := s.Config(lab.Weights{"b": 1, "c": 1}, lab.VIP4)
	row := fmt.Sprintf("web a %d the backend is removed", on("a"))
	mustContain(t, s.planLive(next).succeeded(t), "50.0% of new flows move", "drained or down", row)
	s.checkHeld("after the plans", held)

	check(t, s.weir.Configure(next))
	reload := s.ask("reload")
	if broken := len(held.Check(t.Context())); reload.code != 0 || reload.stdout != "reloaded\n" || uint64(broken) != on("a") {
		t.Errorf("%d connections broke, of %d on a: %+v", broken, on("a"), reload)
	}
	mustContain(t, reload.stderr, fmt.Sprintf("broke %d live flows", on("a")), row)
	mustContain(t, s.weir.Log(), "the reload broke live flows")
}

// chatter sends a datagram from each of some ports, for which it holds no socket.
func (s *site) chatter(to netip.AddrPort, ports int) {
	s.t.Helper()
	check(s.t, s.Client.Do(func() error {
		for port := range ports {
			c, err := net.ListenUDP("udp4", &net.UDPAddr{Port: 10000 + port})
			if err != nil {
				return err
			}
			_, err = c.WriteToUDPAddrPort([]byte("?"), to)
			if c.Close(); err != nil {
				return err
			}
		}
		return nil
	}))
}

func TestFullTablesAreReported(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	config := s.Config(lab.Weights{"a": 1, "b": 1}, lab.VIP4) + `    affinity: source
    persistence: 5m
  - {name: dns, vip: 198.51.100.1, port: 80, protocol: udp, backends: [{name: a, address: 192.0.2.11}, {name: b, address: 192.0.2.12}]}
flows: {capacity: 200, recent: 1024}
metrics: {listen: "` + metricsAddress + `"}`
	s.start(config)
	held := s.hold(lab.VIP4)
	check(t, s.weir.AwaitEstablished(t.Context(), heldFlows+1))
	mustContain(t, s.ask("status").succeeded(t), "changes safe", "web established")
	if list := s.flows(); len(list.Flows) != heldFlows || list.Flows[0].Kind != "conversation" {
		t.Errorf("for %d connections of one client: %+v", heldFlows, list)
	}
	stranger := netip.AddrPortFrom(held.Clients()[0].Addr(), 9)
	mustContain(t, s.ask("lookup", "tcp", stranger.String(), lab.VIP4.String()).succeeded(t), "persistence (the client keeps")

	check(t, lab.Await(t.Context(), "conversations to be at risk", func() (bool, error) {
		s.chatter(lab.VIP4, 4000)
		status, err := s.weir.Status(t.Context())
		return status.ChangeRisk.Level == report.SeriousRisk, err
	}))
	const risk = "may break connections of dns"
	mustContain(t, s.ask("status").succeeded(t), "AT RISK", risk, "give dns affinity: packet")
	mustContain(t, s.ask("top", "--json", "--count=1", "--interval=100ms").succeeded(t), risk)
	mustContain(t, s.ask("backend", "weight", "dns", "a", "2").stderr, risk)
	mustContain(t, s.planLive(strings.Replace(config, "udp,", "udp, affinity: packet,", 1)).succeeded(t), risk, "spreads their datagrams")
	mustContain(t, s.planLive(strings.Replace(config, "weight: 1", "weight: 2", 1)).succeeded(t), "No live flow on this node would break")
	scrape := s.getMetricsRoute("/metrics")
	for _, want := range []string{"weir_change_risk 2", `weir_service_change_risk{service="dns"} 2`, `weir_service_evicted_flows_total{kind="conversation",service="dns"}`} {
		if !strings.Contains(scrape, want) {
			t.Errorf("no %s in the scrape", want)
		}
	}
	check(t, lab.Await(t.Context(), "a warning", func() (bool, error) { return strings.Contains(s.weir.Log(), "affinity: packet"), nil }))
	s.checkHeld("beside the busy service", held)
}
