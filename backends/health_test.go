package backends

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"

	"go.uber.org/zap"
	"go.uber.org/zap/zaptest/observer"

	"github.com/weir-lb/weir/config"
)

func checked(backends ...string) config.Service {
	s := web(backends...)
	s.Health = config.Health{Type: config.CheckTCP, Rise: 2, Fall: 3}
	return s
}

func startChecked(t *testing.T, services ...config.Service) *Controller {
	t.Helper()
	c, _ := startWith(t, with(services...), Options{Checked: true})
	return c
}

func succeeds(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func judge(t *testing.T, c *Controller, health State, names ...string) {
	t.Helper()
	var verdicts []Verdict
	for _, name := range names {
		verdicts = append(verdicts, Verdict{byName(c.Snapshot())[name].Check, health, map[State]string{Down: "refused"}[health]})
	}
	succeeds(t, c.Report(verdicts))
}

// expect compares the first service's states and shares. A backend that loses its flows has a "!".
func expect(t *testing.T, c *Controller, want string) {
	t.Helper()
	var got []string
	for _, b := range c.Snapshot().Services[0].Backends {
		got = append(got, fmt.Sprintf("%s %g%s", b.State, b.Share, map[bool]string{false: "!"}[b.KeepsFlows]))
	}
	if text := strings.Join(got, ", "); text != want {
		t.Errorf("got %s; want %s", text, want)
	}
}

func TestHealthDecidesWhoTakesAndKeepsFlows(t *testing.T) {
	c := startChecked(t, checked("a", "b"))
	expect(t, c, "unknown 0, unknown 0")
	judge(t, c, Up, "a")
	expect(t, c, "up 1, unknown 0")
	judge(t, c, Down, "b")
	apply(t, c, checked("a", "b=3", "c"))
	expect(t, c, "up 1, down 0!, unknown 0")
	judge(t, c, Up, "b")
	expect(t, c, "up 0.25, up 0.75, unknown 0")
}

func TestWithoutACheckerAllAreHealthy(t *testing.T) {
	c, _ := start(t, with(checked("a", "b")))
	expect(t, c, "up 0.5, up 0.5")
}

func TestWhenAllDown(t *testing.T) {
	s := checked("a", "b", "c=0")
	c := startChecked(t, s)
	judge(t, c, Down, "a", "b")
	judge(t, c, Up, "c")
	expect(t, c, "down 0!, down 0!, draining 0")
	s.WhenAllDown = config.AllDownUseAll
	apply(t, c, s)
	expect(t, c, "down 0.5, down 0.5, draining 0")
	judge(t, c, Up, "b")
	expect(t, c, "down 0!, up 1, draining 0")
	succeeds(t, c.Override(Override{"web", "b", 0}))
	expect(t, c, "down 1, draining 0, draining 0")
	succeeds(t, c.Override(Override{"web", "a", 0}))
	expect(t, c, "down 0!, draining 0, draining 0")
}

func TestReloadsThatTouchChecks(t *testing.T) {
	c := startChecked(t, web("a", "b"))
	added := apply(t, c, checked("a", "b"))
	expect(t, c, "up 0.5, up 0.5")
	judge(t, c, Down, "b")
	if apply(t, c, checked("b", "a"))["a"].Check != added["a"].Check {
		t.Error("an unchanged check was replaced")
	}

	changed := checked("a", "b")
	changed.Health.Port = 81
	if got := apply(t, c, changed)["a"].Check.Target.Port(); got != 81 {
		t.Errorf("the check is of port %d", got)
	}
	succeeds(t, c.Report([]Verdict{{added["a"].Check, Down, "from the replaced check"}}))
	expect(t, c, "up 1, down 0!")

	readdressed := checked("a", "b")
	readdressed.Backends[0].Address = netip.MustParseAddr("192.0.2.1")
	apply(t, c, readdressed)
	expect(t, c, "unknown 0, down 0!")
	apply(t, c, web("a", "b"))
	expect(t, c, "up 0.5, up 0.5")
}

func TestVerdictsRebuildOnlyTheirService(t *testing.T) {
	other := checked("x")
	other.Name, other.Protocol = "other", config.UDP
	core, logs := observer.New(zap.InfoLevel)
	c, _ := startWith(t, with(checked("a", "b"), other), Options{Checked: true, Log: zap.New(core)})
	before := c.Snapshot()
	judge(t, c, Down, "a", "b")
	if after := c.Snapshot(); after.Version != before.Version+1 || after.Services[1] != before.Services[1] {
		t.Errorf("two verdicts made %d snapshots, or rebuilt another service", after.Version-before.Version)
	}
	if byName(before)["a"].Health != Unknown {
		t.Error("a published snapshot changed")
	}
	if logs.FilterMessage("backend is down").FilterField(zap.String("cause", "refused")).Len() != 2 || logs.FilterMessageSnippet("every backend").Len() != 1 {
		t.Errorf("logged %v", logs.All())
	}
}
