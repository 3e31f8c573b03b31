package backends

import (
	"testing"
	"time"
)

func TestADeadlineLastsUntilTheNextCommand(t *testing.T) {
	c, _ := start(t, with(web("a", "b")))
	deadline := time.Now().Add(time.Hour)
	succeeds(t, c.OverrideTimed(TimedOverride{Override{"web", "a", 0}, deadline}))
	restarted, _ := startWith(t, with(web("a", "b")), Options{Standings: c.Snapshot().Standings()})
	for _, a := range []Backend{apply(t, c, web("b", "a"))["a"], byName(restarted.Snapshot())["a"]} {
		if !a.Deadline.Equal(deadline) || !a.KeepsFlows {
			t.Errorf("got %+v", a)
		}
	}
	succeeds(t, c.Override(Override{Service: "web", Backend: "a"}))
	if a := byName(c.Snapshot())["a"]; !a.Deadline.IsZero() {
		t.Errorf("a plain drain left %+v", a)
	}
}

func TestFlowsMoveAtTheDeadlineIfTheyCan(t *testing.T) {
	c, _ := start(t, with(web("a", "b=0")))
	succeeds(t, c.OverrideTimed(TimedOverride{Override{"web", "a", 0}, time.Now().Add(50 * time.Millisecond)}))
	for s := c.Snapshot(); !byName(s)["a"].Overdue; s = c.Snapshot() {
		select {
		case <-s.Superseded():
		case <-time.After(10 * time.Second):
			t.Fatal("the deadline did nothing")
		}
	}
	expect(t, c, "draining 0, draining 0")
	if a := apply(t, c, web("a", "b"))["a"]; a.KeepsFlows || !a.TimedOut || a.Overdue {
		t.Errorf("with somewhere to go: %+v", a)
	}
	succeeds(t, c.Reset("web", "a"))
	expect(t, c, "up 0.5, up 0.5")
}
