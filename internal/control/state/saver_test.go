package state

import (
	"testing"
	"time"

	"github.com/weir-lb/weir/internal/packet/flows"
)

func TestAChangeIsSavedTwice(t *testing.T) {
	schedule, start := saveSchedule{version: 1}, time.Now()
	for at := time.Duration(0); at < 5*time.Second; at += saveTick {
		if got, want := schedule.urgent(start.Add(at), 2), at == 0 || at == followUp; got != want {
			t.Errorf("%s after the change, urgent is %t", at, got)
		}
	}
}

func TestRoutineSavesSpareTheDisk(t *testing.T) {
	grown, busy := flows.Totals{Promoted: 1}, flows.Totals{Counts: flows.Counts{EFD: 1}}
	for _, c := range []struct {
		name     string
		schedule saveSchedule
		totals   flows.Totals
		interval time.Duration
	}{
		{"small", saveSchedule{complete: true, size: 100}, grown, time.Second},
		{"large", saveSchedule{complete: true, size: 40 * saveRate}, grown, 41 * time.Second},
		{"only traffic", saveSchedule{complete: true}, busy, idleInterval},
		{"after a failure", saveSchedule{}, flows.Totals{}, time.Second},
	} {
		if c.schedule.routine(c.schedule.at.Add(c.interval*9/10), c.totals) || !c.schedule.routine(c.schedule.at.Add(c.interval), c.totals) {
			t.Errorf("%s: the interval is not about %s", c.name, c.interval)
		}
	}
	if schedule := (saveSchedule{complete: true}); schedule.routine(schedule.at.Add(time.Hour), flows.Totals{}) {
		t.Error("tables that did not change are saved again")
	}
}
