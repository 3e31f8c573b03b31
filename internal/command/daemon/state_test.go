package daemon

import (
	"testing"
	"time"

	"github.com/weir-lb/weir/internal/packet/flows"
)

func TestAChangeIsSavedTwice(t *testing.T) {
	plan, start := savePlan{version: 1}, time.Now()
	for at := time.Duration(0); at < 5*time.Second; at += saveTick {
		if got, want := plan.urgent(start.Add(at), 2), at == 0 || at == followUp; got != want {
			t.Errorf("%s after the change, urgent is %t", at, got)
		}
	}
}

func TestRoutineSavesSpareTheDisk(t *testing.T) {
	grown, busy := flows.Totals{Promoted: 1}, flows.Totals{Counts: flows.Counts{EFD: 1}}
	for _, c := range []struct {
		name   string
		plan   savePlan
		totals flows.Totals
		rest   time.Duration
	}{
		{"small", savePlan{whole: true, size: 100}, grown, time.Second},
		{"large", savePlan{whole: true, size: 40 * saveRate}, grown, 41 * time.Second},
		{"only traffic", savePlan{whole: true}, busy, idleInterval},
		{"after a failure", savePlan{}, flows.Totals{}, time.Second},
	} {
		if c.plan.routine(c.plan.at.Add(c.rest*9/10), c.totals) || !c.plan.routine(c.plan.at.Add(c.rest), c.totals) {
			t.Errorf("%s: the rest is not about %s", c.name, c.rest)
		}
	}
	if plan := (savePlan{whole: true}); plan.routine(plan.at.Add(time.Hour), flows.Totals{}) {
		t.Error("tables that did not change are saved again")
	}
}
