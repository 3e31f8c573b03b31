package backends

import (
	"fmt"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"go.uber.org/zap"
	"go.uber.org/zap/zaptest/observer"

	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/hrw"
	"github.com/weir-lb/weir/internal/agent"
)

func withAgent(s config.Service) config.Service {
	s.Agent = config.Agent{Port: 5555, Interval: config.Duration(time.Second)}
	return s
}

func slow(s config.Service) config.Service {
	s.SlowStart = config.Duration(10 * time.Second)
	return s
}

func pass(d time.Duration) {
	time.Sleep(d)
	synctest.Wait()
}

// reply takes a line for each of the first backends.
func reply(t *testing.T, c *Controller, lines ...string) {
	t.Helper()
	var replies []AgentReply
	for i, line := range lines {
		state, problem := agent.Parse(line)
		replies = append(replies, AgentReply{c.Snapshot().Services[0].Backends[i].Agent.Check, state, problem})
	}
	succeeds(t, c.ReportAgents(replies))
}

func say(t *testing.T, c *Controller, lines ...string) {
	t.Helper()
	reply(t, c, lines...)
	pass(stepInterval)
}

// weighs compares states and effective weights. A backend that loses its flows has a "!".
func weighs(t *testing.T, c *Controller, want string) {
	t.Helper()
	var got []string
	for _, b := range c.Snapshot().Services[0].Backends {
		got = append(got, fmt.Sprintf("%s %g%s", b.State, b.EffectiveWeight, map[bool]string{false: "!"}[b.KeepsFlows]))
	}
	if text := strings.Join(got, ", "); text != want {
		t.Errorf("got %s; want %s", text, want)
	}
}

func TestAgentsScaleTheWeightInForce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := startChecked(t, withAgent(web("a=10", "b=10", "c=0")))
		say(t, c, "50%", "drain 200%", "ready 100%")
		weighs(t, c, "up 5, draining 0, draining 0")
		say(t, c, "what?", "", "")
		weighs(t, c, "up 5, draining 0, draining 0")
		succeeds(t, c.Override(Override{"web", "a", 4}))
		say(t, c, "", "ready")
		weighs(t, c, "up 2, up 20, draining 0")
		if a := byName(c.Snapshot())["a"]; a.Weight != 4 {
			t.Errorf("the agent changed Weight to %g", a.Weight)
		}
		succeeds(t, c.Override(Override{"web", "a", hrw.MinWeight}))
		succeeds(t, c.Override(Override{"web", "b", hrw.MaxWeight}))
		weighs(t, c, "up 1e-09, up 1e+12, draining 0")
	})
}

func TestAnAgentsWeightReplacesOnlyTheConfigs(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var risk atomic.Bool
		s := withAgent(web("a=10", "b=10", "c=0"))
		c, _ := startWith(t, with(s), Options{Checked: true, AtRisk: func(uint32) bool { return risk.Load() }})
		say(t, c, "weight:30", "weight:20", "weight:5")
		weighs(t, c, "up 30, up 20, draining 0")
		succeeds(t, c.Override(Override{"web", "b", 4}))
		risk.Store(true)
		say(t, c, "weight:40")
		weighs(t, c, "up 30, up 4, draining 0")
		c, _ = startWith(t, with(s), Options{Checked: true, Standings: c.Snapshot().Standings()})
		weighs(t, c, "up 30, up 4, draining 0")
		say(t, c, "50%", "weight:0")
		weighs(t, c, "up 5, draining 0, draining 0")
	})
}

func TestAnAgentsDownMovesOnlyFlowsThatWouldNeverEnd(t *testing.T) {
	tcp := withAgent(web("a", "b"))
	udp, sticky := tcp, tcp
	udp.Protocol, sticky.Persistence = config.UDP, config.Duration(time.Minute)
	for i, s := range []config.Service{tcp, udp, sticky} {
		c := startChecked(t, s)
		reply(t, c, "down")
		weighs(t, c, []string{"down 0, up 1", "down 0!, up 1", "down 0!, up 1"}[i])
	}
}

func TestEveryAgentRefuses(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := withAgent(checked("a", "b", "c", "d"))
		s.WhenAllDown = config.AllDownReject
		c := startChecked(t, s)
		judge(t, c, Up, "a", "b", "c")
		judge(t, c, Down, "d")
		say(t, c, "0%", "down", "maint", "50%")
		weighs(t, c, "draining 0, down 0, draining 0, down 0!")
		if !c.Snapshot().Services[0].Rejects(&s) {
			t.Error("the service does not reject")
		}
		s.WhenAllDown = config.AllDownUseAll
		apply(t, c, s)
		weighs(t, c, "draining 1, down 1, draining 0, down 0!")
		say(t, c, "drain", "drain")
		weighs(t, c, "draining 0, down 0, draining 0, down 0.5")
		say(t, c, "", "", "", "drain")
		weighs(t, c, "draining 0, down 0, draining 0, down 0!")
	})
}

func TestPercentagesComeInQuietSteps(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		core, logs := observer.New(zap.InfoLevel)
		c, _ := startWith(t, with(withAgent(web("a=100", "b=100"))), Options{Checked: true, Log: zap.New(core)})
		say(t, c, "100%", "100%")
		before := c.Snapshot()
		for i := 1; i <= 500; i++ {
			reply(t, c, fmt.Sprint(i, "%"), "up ready 100%")
			pass(10 * time.Millisecond)
		}
		pass(stepInterval)
		weighs(t, c, "up 500, up 100")
		after := c.Snapshot()
		if after.Version-before.Version > 6 || after.LastChange() != before.LastChange() || logs.Len() > 0 {
			t.Errorf("5 s of replies made %d snapshots, %d of them steps, and logged %v", after.Version-before.Version, after.Steps, logs.All())
		}
		if say(t, c, "500%", "100%"); c.Snapshot() != after {
			t.Error("the same replies made a snapshot")
		}
		if reply(t, c, "drain"); c.Snapshot().LastChange() == after.LastChange() || logs.Len() != 1 {
			t.Errorf("a drain counts as a step, or logs %v", logs.All())
		}
	})
}

func TestPercentagesWaitWhileFlowsAreAtRisk(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var risk atomic.Bool
		c, _ := startWith(t, with(withAgent(web("a", "b", "c"))), Options{Checked: true, AtRisk: func(uint32) bool { return risk.Load() }})
		say(t, c, "50%", "0%", "50%")
		risk.Store(true)
		say(t, c, "25%", "10%", "drain")
		weighs(t, c, "up 0.5, up 0.1, draining 0")
		if !byName(c.Snapshot())["a"].Agent.Held {
			t.Error("a is not marked as held")
		}
		risk.Store(false)
		pass(stepInterval)
		weighs(t, c, "up 0.25, up 0.1, draining 0")
	})
}

func TestSlowStart(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := startChecked(t, slow(withAgent(checked("a=100", "b=100"))))
		judge(t, c, Up, "a", "b")
		weighs(t, c, "up 100, up 100")
		judge(t, c, Down, "b")
		pass(time.Minute)
		judge(t, c, Up, "b")
		weighs(t, c, "up 100, up 1")
		pass(4500 * time.Millisecond)
		apply(t, c, slow(withAgent(checked("a=100", "b=200", "c=0"))))
		judge(t, c, Up, "c")
		reply(t, c, "", "50%")
		weighs(t, c, "up 100, up 45, draining 0")
		pass(time.Minute)
		weighs(t, c, "up 100, up 100, draining 0")

		// The end of a drain is no start, but an added backend's first weight is.
		say(t, c, "maint", "drain")
		reply(t, c, "ready", "ready")
		succeeds(t, c.Override(Override{"web", "c", 100}))
		weighs(t, c, "up 1, up 100, up 1")
		pass(time.Minute)
		weighs(t, c, "up 100, up 100, up 100")
		settled := c.Snapshot()
		if pass(time.Minute); c.Snapshot() != settled {
			t.Error("snapshots go on after the slow starts")
		}
	})
}

// Replay runs no checks, and its result must not depend on the clock.
func TestNoSlowStartWithoutChecks(t *testing.T) {
	c, _ := start(t, with(slow(withAgent(web("a")))))
	apply(t, c, slow(withAgent(web("a", "b"))))
	weighs(t, c, "up 1, up 1")
}

func TestAgentsAndSlowStartsOutlastReloadsAndRestarts(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := startChecked(t, slow(withAgent(web("a", "b"))))
		say(t, c, "drain", "50%")
		s := slow(withAgent(web("a", "b", "c")))
		s.Agent.Port++
		stale := byName(c.Snapshot())["a"].Agent.Check
		apply(t, c, s)
		succeeds(t, c.ReportAgents([]AgentReply{{Check: stale, State: agent.State{Admin: "ready"}}}))
		saved := c.Snapshot().Standings()
		pass(3 * time.Second)
		c, _ = startWith(t, with(s), Options{Checked: true, Standings: saved})
		weighs(t, c, "draining 0, up 0.5, up 0.3")

		s.Backends = slices.Clone(s.Backends)
		s.Backends[0].Port = 81 // another server
		apply(t, c, s)
		weighs(t, c, "up 0.01, up 0.5, up 0.3")
		apply(t, c, web("a", "b", "c"))
		weighs(t, c, "up 1, up 1, up 1")
	})
}
