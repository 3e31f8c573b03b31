package test

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/weir-lb/weir/internal/device/dpdk"
	"github.com/weir-lb/weir/internal/report"
	"github.com/weir-lb/weir/test/lab"
)

const (
	source1, source2, source6 = "192.0.2.100", "192.0.2.101", `"2001:db8::100"`
	bothSources               = source1 + ", " + source2
)

// fullnatService is a line of a config's services.
func (s *site) fullnatService(name string, ipv6 bool, sources string, backends ...int) string {
	vip, list := lab.VIP4, ""
	if ipv6 {
		vip = lab.VIP6
	}
	for _, i := range backends {
		list += fmt.Sprintf("{name: %s, address: %q}, ", s.Backends[i].Name, s.Backends[i].Address(vip.Addr()))
	}
	return fmt.Sprintf("- {name: %s, vip: %q, port: 80, forward: fullnat, fullnat: {sources: [%s]}, backends: [%s]}\n", name, vip.Addr(), sources, list)
}

func fullnatConfig(services ...string) string {
	return "ports: [{interface: " + lab.Interface + "}]\nservices:\n" + strings.Join(services, "")
}

func TestFullNATOutlastsRestarts(t *testing.T) {
	t.Parallel()
	s, dir := newSite(t), t.TempDir()
	state := fmt.Sprintf("state_dir: %q\n", dir)
	s.start(fullnatConfig(s.fullnatService("web", false, bothSources, 0, 1), s.fullnatService("web6", true, source6, 0, 1)) + state)
	const closed = 20
	must(s.Client.Sample(t.Context(), lab.VIP4, closed))(t)
	held := []*lab.Held{s.hold(lab.VIP4), s.hold(lab.VIP6)}
	check(t, lab.Await(t.Context(), "a save", func() (bool, error) {
		info, err := os.Stat(filepath.Join(dir, "connections"))
		return err == nil && info.Size() > (closed+heldFlows)*39+heldFlows*87, nil
	}))
	check(t, s.weir.Restart(t.Context(), syscall.SIGKILL))
	s.checkHeld("after a kill", held...)

	// Every service, source and backend gets another id.
	lcores := ""
	if cpus := must(dpdk.AllowedCPUs())(t); len(cpus) > 1 {
		lcores = fmt.Sprintf("dpdk: {lcores: [%d, %d], idle: sleep}\n", cpus[0], cpus[1])
	}
	restart := func(config string) {
		check(t, s.weir.Stop())
		check(t, s.weir.Configure(config+state))
		check(t, s.weir.Resume(t.Context()))
	}
	restart(fullnatConfig(s.fullnatService("six", true, source6, 2, 1, 0), s.fullnatService("web", false, source2+", "+source1, 2, 1, 0)) + lcores)
	s.checkHeld("after an edit", held...)
	if got := must(s.weir.Status(t.Context()))(t).Services[1].Flows.FullNAT; got != (report.FlowKinds{Closed: closed, Conversation: heldFlows}) {
		t.Errorf("the table has %+v; the closed connections must still hold their ports", got)
	}

	held[1].Close()
	restart(fullnatConfig(s.fullnatService("web", false, source1, 0)))
	check(t, s.Backends[0].IP("neighbour flush all"))
	breaks := held[0].Check(t.Context())
	if len(breaks) != held[0].Placement.Count("b") || slices.ContainsFunc(breaks, func(b lab.Break) bool { return b.Backend != "b" }) {
		t.Errorf("without a source, a service and backend b, these broke: %v", breaks)
	}
	if got := must(s.weir.Status(t.Context()))(t).FullNAT.Connections; got < heldFlows {
		t.Errorf("%d ports are held; b may still have its connections", got)
	}
}

func TestCommandsSeeFullNATConnections(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	config := fullnatConfig(s.fullnatService("web", false, bothSources, 0, 1))
	s.start(config)
	held := s.hold(lab.VIP4)
	onA, onB := uint64(held.Placement.Count("a")), uint64(held.Placement.Count("b"))

	service := must(s.weir.Status(t.Context()))(t).Services[0]
	if p := service.SourcePorts; service.Backends[0].Flows != onA || service.Backends[1].Flows != onB || p.Used != max(onA, onB) || p.Capacity != 2*64512 {
		t.Errorf("a has %d connections and b %d, but status gives %+v and %+v", onA, onB, service.Backends, p)
	}
	mustContain(t, s.ask("status").succeeded(t), fmt.Sprintf("fullnat %d of", heldFlows), fmt.Sprintf("source ports: %d of 129024", max(onA, onB)))

	listed, seen := s.flows().Flows, must(s.Backends[0].Shell("ss -Htn state established"))(t)
	for _, f := range listed {
		i, peer := slices.Index(held.Clients(), f.Client), fmt.Sprintf("%s]:%d", f.Source.Addr(), f.Source.Port())
		if i < 0 || held.Placement[i] != f.Backend || f.State != "open" || f.Displaced || f.Backend == "a" && !strings.Contains(seen, peer) {
			t.Fatalf("flows lists %+v, and a has\n%s", f, seen)
		}
	}
	if len(listed) != heldFlows {
		t.Fatalf("flows lists %d", len(listed))
	}

	edit := func(pairs ...string) string { return strings.NewReplacer(pairs...).Replace(config) }
	for name, c := range map[string]struct {
		next  string
		flows uint64
		cause report.Cause
	}{
		"source added":    {edit(source2, source2+", 192.0.2.102"), 0, ""},
		"more ports":      {edit("port: 80", "port: 79-80"), 0, ""},
		"source removed":  {edit(bothSources, source1), 0, ""},
		"backend removed": {fullnatConfig(s.fullnatService("web", false, bothSources, 1)), onA, report.BackendRemoved},
		"denied":          {edit("port: 80", "port: 80, deny: [0.0.0.0/0]"), heldFlows, report.Denied},
		"to nat":          {edit("fullnat, fullnat: {sources: ["+bothSources+"]}", "nat"), heldFlows, report.ForwardChanged},
	} {
		if b := decode[report.Plan](t, s.planLive(c.next, "--json").succeeded(t)).Breakage; b.Flows != c.flows || c.flows > 0 && b.Backends[0].Cause != c.cause {
			t.Errorf("%s: got %+v, want %d flows and %q", name, b, c.flows, c.cause)
		}
	}

	f := listed[slices.IndexFunc(listed, func(f report.Flow) bool { return f.Backend == "a" })]
	mustContain(t, s.ask("backend", "drain", "web", "a", "--timeout", "1h").stderr, fmt.Sprintf("up to %d live flows will break", onA))
	mustContain(t, s.ask("lookup", "tcp", f.Client.String(), f.VIP.String()).succeeded(t), "backend a", "why fullnat", "source "+f.Source.String(), "if new b")
	mustContain(t, s.ask("lookup", "tcp", s.Backends[0].IPv4.String()+":80", f.Source.String()).succeeded(t), f.Client.String())
	mustContain(t, s.ask("lookup", "tcp", "192.0.2.99:80", f.Source.String()).succeeded(t), "dropped no_connection")
	s.checkHeld("while draining", held)
	held.Close()
	mustContain(t, s.ask("backend", "drain", "web", "a", "--wait").stdout, " 0 flows")
}

func TestDoctorNamesUnusableSources(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	doctor := func(source string) (string, error) {
		file := writeFile(t, "weir.yaml", fullnatConfig(s.fullnatService("web", false, source, 0)))
		return s.Balancer.Shell(fmt.Sprintf("%q doctor -c %q", plainBinary(t), file))
	}
	if out, _ := doctor(source1); strings.Contains(out, "fullnat source") {
		t.Errorf("a complaint about a free address on the link:\n%s", out)
	}
	out, _ := doctor("203.0.113.100")
	mustContain(t, out, "warn network fullnat source 203.0.113.100 is on no port's subnet")
	check(t, s.Balancer.IP("route add 203.0.113.128/25 via 192.0.2.200"))
	out, _ = doctor("192.0.2.200")
	mustContain(t, out, "fullnat source 192.0.2.200 is a gateway of this host")
	out, _ = doctor("192.0.2.255")
	mustContain(t, out, "fullnat source 192.0.2.255 is the broadcast address")
	out, _ = doctor(s.Balancer.IPv4.String())
	mustContain(t, out, "fail network fullnat source "+s.Balancer.IPv4.String()+" is this host's own address")
}
