// Package plan works out what a change of config would do to the placement of new flows.
package plan

import (
	"errors"
	"runtime"
	"sync"

	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/packet/placement"
	"github.com/weir-lb/weir/internal/report"
)

// Make plans the change from old to next. The result is deterministic. With compare it also measures the
// baseline algorithms.
func Make(old, next *config.Config, compare bool) (report.Plan, error) {
	changes := pair(old, next)
	plan := report.Plan{Services: make([]report.PlannedService, len(changes)), NeedsRestart: old.NeedsRestart(next)}
	failures := make([]error, len(changes))
	// Services that make the same change to the same backends share one measurement.
	measures := map[string]func() (report.Movement, error){}
	var running sync.WaitGroup
	slots := make(chan struct{}, runtime.GOMAXPROCS(0))
	for i, c := range changes {
		signature := c.signature()
		if measures[signature] == nil {
			measures[signature] = sync.OnceValues(func() (report.Movement, error) { return c.measure(compare) })
		}
		measure := measures[signature]
		slots <- struct{}{}
		running.Go(func() {
			plan.Services[i] = c.describe()
			plan.Services[i].Movement, failures[i] = measure()
			<-slots
		})
	}
	running.Wait()
	return plan, errors.Join(failures...)
}

// pair matches the services as a reload does.
func pair(old, next *config.Config) (changes []*change) {
	unclaimed := make([]*config.Service, len(old.Services))
	for i := range old.Services {
		unclaimed[i] = &old.Services[i]
	}
	for i, p := range placement.Predecessors(unclaimed, next.Services) {
		c := &change{after: newSide(next.HashSeed, &next.Services[i])}
		if p.Index >= 0 {
			c.before, unclaimed[p.Index] = newSide(old.HashSeed, unclaimed[p.Index]), nil
		}
		changes = append(changes, c)
	}
	for _, s := range unclaimed {
		if s != nil {
			changes = append(changes, &change{before: newSide(old.HashSeed, s)})
		}
	}
	return changes
}
