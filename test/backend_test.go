package test

import (
	"os"
	"strings"
	"testing"

	"github.com/weir-lb/weir/internal/report"
	"github.com/weir-lb/weir/test/lab"
)

// order runs a command against the site's weir.
func (s *site) order(args ...string) outcome {
	s.t.Helper()
	return weir(s.t, append(args, "--socket", s.weir.Socket)...)
}

func TestOverridesAndReload(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	s.start(s.Config(lab.Weights{"a": 1, "b": 1}, lab.VIP4))
	held := s.hold(lab.VIP4)
	if out := s.order("backend", "weight", "web", "b", "3").succeeded(t); !strings.HasPrefix(out, "b of web: up, weight 3 (override), 75.0% of new flows") {
		t.Errorf("printed %q", out)
	}
	s.order("reload").succeeded(t)
	s.checkSplit(lab.VIP4, lab.Weights{"a": 1, "b": 3})
	if b := decode[report.ServiceBackend](t, s.order("backend", "reset", "web", "b", "--json").succeeded(t)); b.Weight != 1 || b.Overridden {
		t.Errorf("after a reset: %+v", b)
	}

	s.order("backend", "drain", "wbe", "a").failed(t, 1, `did you mean "web"?`)
	s.order("backend", "weight", "web", "a", "NaN").failed(t, 2, "must be 0 or a number")
	s.order("backend", "weight", "web", "a", "-1").failed(t, 2, "must be 0 or a number")
	text := must(os.ReadFile(s.weir.ConfigPath))(t)
	check(t, os.WriteFile(s.weir.ConfigPath, append(text, "flows: {capacity: 5000}\n"...), 0o600))
	s.order("reload").failed(t, 1, "flows.capacity needs a restart")
	if r := must(s.weir.Status(t.Context()))(t).Reloads; r.Applied != 1 || r.Failed != 1 || !strings.Contains(r.LastError, "flows.capacity") {
		t.Errorf("reloads: %+v", r)
	}
	s.checkHeld("after the commands", held)
}

func TestDrainWait(t *testing.T) {
	t.Parallel()
	s, ctx := newSite(t), t.Context()
	s.start(s.Config(lab.Weights{"a": 1, "b": 1, "c": 1}, lab.VIP4))
	held := s.hold(lab.VIP4)
	// drain returns once the command is waiting, and gives the function that checks how it ended.
	drain := func(name string) func(int, string) {
		p := must(s.Start(s.Balancer, plainBinary(t), "backend", "drain", "web", name, "--wait", "--socket", s.weir.Socket))(t)
		check(t, lab.Await(ctx, "the flows left", func() (bool, error) { return strings.Contains(p.Log(), " left"), nil }))
		return func(code int, text string) {
			t.Helper()
			if got := must(p.Wait(ctx))(t); got != code || !strings.Contains(p.Log(), text) {
				t.Errorf("ended with %d and %q; want %d and %q", got, p.Log(), code, text)
			}
		}
	}
	ended := drain("a")
	s.order("backend", "reset", "web", "a").succeeded(t)
	ended(1, "the drain was undone")

	endedB, endedC := drain("b"), drain("c")
	s.checkSplit(lab.VIP4, lab.Weights{"a": 1})
	s.checkHeld("while draining", held)
	check(t, s.weir.Reload(ctx, s.Config(lab.Weights{"a": 1, "b": 1}, lab.VIP4)))
	endedC(1, `there is no backend "c"`)
	held.Close()
	endedB(0, "b of web: draining, weight 0 (override), 0.0% of new flows, 0 flows")
}
