package test

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/weir-lb/weir/internal/report"
	"github.com/weir-lb/weir/test/lab"
)

func (s *site) wantPool(want string) {
	s.t.Helper()
	var got []string
	for _, b := range decode[report.Pools](s.t, s.order("backend", "list", "web", "--json").succeeded(s.t)).Backends {
		got = append(got, b.Name+":"+string(b.Origin))
	}
	if strings.Join(got, " ") != want {
		s.t.Fatalf("the pool is %v; want %s", got, want)
	}
}

func TestAddedBackendsLast(t *testing.T) {
	t.Parallel()
	s, ctx, dir := newSite(t), t.Context(), t.TempDir()
	file := func(weights lab.Weights) string {
		return s.Config(weights, lab.VIP4) + fmt.Sprintf("    health: {type: icmp, interval: 200ms, fall: 100}\nstate_dir: %q\n", dir)
	}
	s.start(file(lab.Weights{"a": 1, "b": 1}))
	before := s.hold(lab.VIP4)
	for _, changed := range []bool{true, false} {
		out := s.order("backend", "add", "web", "192.0.2.13", "--name", "c", "--weight", "2", "--json").succeeded(t)
		if c := decode[report.PoolChange](t, out); c.Changed != changed || c.Origin != report.Added || c.Weight != 2 {
			t.Errorf("want changed to be %t: %s", changed, out)
		}
	}
	check(t, lab.Await(ctx, "c to pass its check", func() (bool, error) {
		status, err := s.weir.Status(ctx)
		return err == nil && status.Services[0].Backends[2].Health == "up" && status.Services[0].Backends[2].Added, err
	}))
	s.checkSplit(lab.VIP4, lab.Weights{"a": 1, "b": 1, "c": 2})
	after := s.hold(lab.VIP4)
	if plan := decode[report.Plan](t, s.order("plan", s.weir.ConfigPath, "--json").succeeded(t)); plan.Breakage.Flows > 0 || len(plan.Services[0].Backends) != 3 {
		t.Errorf("the plan of the same file: %+v", plan)
	}
	s.order("reload").succeeded(t)
	s.order("backend", "drain", "web", "c").succeeded(t) // so that only saved flows can reach it
	check(t, s.weir.Restart(ctx, syscall.SIGTERM))
	if out := s.order("backend", "add", "web", "192.0.2.13"); !strings.Contains(out.stderr, "weir backend reset") {
		t.Errorf("adding a drained backend gives %+v", out)
	}
	s.order("backend", "reset", "web", "c").succeeded(t)

	conflicting := strings.Replace(file(lab.Weights{"a": 1, "b": 1}), "name: b", "name: c", 1)
	if err := s.weir.Reload(ctx, conflicting); !errors.Is(err, lab.ErrReloadRefused) {
		t.Errorf("a file that takes c's name: %v", err)
	}
	s.order("plan", s.weir.ConfigPath).failed(t, 1, "weir backend remove")
	s.order("backend", "add", "web", "192.0.2.14:8080").failed(t, 1, "only with forward: nat")
	if out := s.order("backend", "add", "web", "192.0.2.2", "--weight", "0"); !strings.Contains(out.stderr, "this host's own address") {
		t.Errorf("adding weir's own host gives %+v", out)
	}
	s.order("backend", "remove", "web", "192.0.2.2").succeeded(t)
	s.order("backend", "add", "web", "d.example").failed(t, 2, "must be an IP address")
	s.order("backend", "add", "wbe", "192.0.2.14").failed(t, 1, `did you mean "web"?`)
	s.wantPool("a:file b:file c:added")
	if out := weir(t, "__complete", "backend", "remove", "--socket", s.weir.Socket, "web", "").stdout; !strings.HasPrefix(out, "a\nb\nc\n") {
		t.Errorf("completion offers %q", out)
	}

	check(t, s.weir.Reload(ctx, file(lab.Weights{"a": 1, "b": 1, "c": 1})))
	s.wantPool("a:file b:file c:file")
	s.checkHeld("once the file has c", before, after)
	check(t, s.weir.Reload(ctx, file(lab.Weights{"a": 1, "b": 1})))
	s.wantPool("a:file b:file")

	check(t, s.weir.Reload(ctx, strings.Replace(file(lab.Weights{"a": 1}), "    health:", "    slow_start: 1h\n    health:", 1)))
	s.order("backend", "add", "web", "192.0.2.14").succeeded(t)
	check(t, lab.Await(ctx, "the added backend to start slowly", func() (bool, error) {
		status, err := s.weir.Status(ctx)
		return err == nil && status.Services[0].Backends[1].SlowStart != nil, err
	}))
}

func TestRemovingTheFilesBackend(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	s.start(s.Config(lab.Weights{"a": 1, "b": 1}, lab.VIP4) + fmt.Sprintf("state_dir: %q\n", t.TempDir()))
	held := s.hold(lab.VIP4)
	onA := len(slices.DeleteFunc(slices.Clone(held.Placement), func(name string) bool { return name != "a" }))
	out := s.order("backend", "remove", "web", "a", "--json")
	if c := decode[report.PoolChange](t, out.stdout); c.Breaks != uint64(onA) || !strings.Contains(out.stderr, "live flows") {
		t.Errorf("a had %d flows: %+v", onA, out)
	}
	if breaks := held.Check(t.Context()); len(breaks) != onA {
		t.Errorf("%d connections broke, and a had %d", len(breaks), onA)
	}
	check(t, s.weir.Restart(t.Context(), syscall.SIGKILL))
	s.wantPool("b:file a:removed")
	if out := s.order("status").succeeded(t); !strings.Contains(out, "a of web (192.0.2.11) is removed by a command") {
		t.Errorf("status prints:\n%s", out)
	}
	if out := s.order("backend", "remove", "web", "a").succeeded(t); !strings.Contains(out, "nothing was removed") {
		t.Errorf("a repeat prints %q", out)
	}
	if out := s.order("backend", "remove", "web", "bb"); out.code != 0 || !strings.Contains(out.stdout, "nothing was removed") || !strings.Contains(out.stderr, `its backends are "b"`) {
		t.Errorf("a typo gives %+v", out)
	}
	s.order("backend", "remove", "web", "b").failed(t, 1, "last backend")
	s.order("backend", "add", "web", "192.0.2.11").succeeded(t)
	s.wantPool("a:file b:file")
	s.checkSplit(lab.VIP4, lab.Weights{"a": 1, "b": 1})
}
