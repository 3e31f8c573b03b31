package test

import (
	"fmt"
	"strings"
	"syscall"
	"testing"

	"github.com/weir-lb/weir/internal/report"
	"github.com/weir-lb/weir/test/lab"
)

func TestRenamesBreakNoConnection(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	named := s.Config(lab.Weights{"a": 1, "b": 1, "c": 1}, lab.VIP4) + fmt.Sprintf("state_dir: %q\n", t.TempDir())
	unnamed := strings.NewReplacer("name: a,", "", "name: b,", "", "name: c,", "").Replace(named)
	swapped := strings.NewReplacer("name: a,", "name: b,", "name: b,", "name: a,").Replace(named)
	s.start(unnamed)
	held := s.hold(lab.VIP4)
	check(t, s.weir.Reload(t.Context(), named))
	s.checkHeld("with names", held)
	s.order("backend", "drain", "web", "a").succeeded(t)
	for _, config := range []string{swapped, unnamed} {
		check(t, s.weir.Reload(t.Context(), config))
		s.checkHeld("after a rename", held)
		s.checkSplit(lab.VIP4, lab.Weights{"b": 1, "c": 1})
	}
	check(t, s.weir.Restart(t.Context(), syscall.SIGTERM))
	s.checkHeld("after a restart", held)
}

func TestDrainTimeout(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	s.start(s.Config(lab.Weights{"a": 1, "b": 1}, lab.VIP4) + fmt.Sprintf("state_dir: %q\n", t.TempDir()))
	held, onA := s.hold(lab.VIP4), 0
	for _, name := range held.Placement {
		if name == "a" {
			onA++
		}
	}
	drain := func(flags ...string) report.ServiceBackend {
		// Its warnings and progress go to standard error.
		return decode[report.ServiceBackend](t, s.order(append([]string{"backend", "drain", "web", "a", "--json"}, flags...)...).stdout)
	}
	s.order("backend", "drain", "web", "a", "--timeout", "-1s").failed(t, 2, "must not be negative")
	first := drain("--timeout", "1h")
	if first.Breaks < uint64(onA) || !strings.Contains(first.Warning, "will break") {
		t.Errorf("with %d connections: %+v", onA, first)
	}
	check(t, s.weir.Restart(t.Context(), syscall.SIGTERM))
	if out := s.order("status").succeeded(t); !strings.Contains(out, "a: the drain times out at") {
		t.Errorf("after a restart: %s", out)
	}
	s.order("backend", "drain", "web", "b").succeeded(t)
	if b := drain("--timeout", "0"); !b.Overdue || !strings.Contains(b.Warning, "no other backend") {
		t.Errorf("with nowhere to go: %+v", b)
	}
	s.checkHeld("with nowhere to go", held)

	drain()
	s.order("backend", "reset", "web", "b").succeeded(t)
	if b := drain("--timeout", "1s", "--wait"); !b.TimedOut || b.Flows != 0 {
		t.Errorf("after the wait: %+v", b)
	}
	breaks := held.Check(t.Context())
	for _, b := range breaks {
		if b.Backend != "a" {
			t.Fatalf("another backend's connection broke: %v", b)
		}
	}
	if len(breaks) != onA {
		t.Errorf("%d of a's %d connections moved", len(breaks), onA)
	}
}

func TestDrainWaitsForPersistentClients(t *testing.T) {
	t.Parallel()
	s, ctx := newSite(t), t.Context()
	s.start(strings.Replace(s.Config(lab.Weights{"a": 1, "b": 1}, lab.VIP4), "    backends:", "    affinity: source\n    persistence: 1h\n    backends:", 1))
	held := must(s.Client.Hold(ctx, lab.VIP4, 1))(t)
	held.Close()
	name := held.Placement[0]
	p := must(s.Start(s.Balancer, plainBinary(t), "backend", "drain", "web", name, "--wait", "--socket", s.weir.Socket))(t)
	check(t, lab.Await(ctx, "only the client is left", func() (bool, error) {
		return strings.Contains(p.Log(), "0 flows and 1 persistent client left"), nil
	}))
	s.order("backend", "drain", "web", name, "--timeout", "0").succeeded(t)
	if code := must(p.Wait(ctx))(t); code != 0 || !strings.Contains(p.Log(), "--timeout") {
		t.Errorf("ended with %d and %q", code, p.Log())
	}
	next := must(s.Client.Hold(ctx, lab.VIP4, 1))(t)
	defer next.Close()
	if next.Placement[0] == name {
		t.Error("the client kept its backend past the timeout")
	}
}
