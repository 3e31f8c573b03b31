package backends

import (
	"time"

	"go.uber.org/zap"
)

// stepInterval is the least time between steps. A step is one snapshot with all that agents' percentages
// and slow starts have changed since the last.
const stepInterval = time.Second

// nextStep fires when a step is due. It is nil if no pool waits for one.
func (c *Controller) nextStep() <-chan time.Time {
	var due time.Time
	for _, p := range c.pools {
		due = earlier(due, p.nextStep)
	}
	if due.IsZero() {
		return nil
	}
	return time.After(max(time.Until(due), stepInterval-time.Since(c.stepped)))
}

func (c *Controller) step() {
	e, before := edit{}, c.Snapshot()
	c.stepped = time.Now()
	for i, p := range c.pools {
		if !p.nextStep.IsZero() && !p.nextStep.After(c.stepped) {
			e[i] = p
		}
	}
	c.followAgents(e)
	if err := c.commitAs(e, before.Steps+1); err != nil {
		c.options.Log.Error("cannot change weights for agents or slow starts", zap.Error(err))
	} else if c.Snapshot().changesOutages(before) && c.steppedOutage.Allow(c.stepped) {
		c.logOutages(before, c.Snapshot())
	}
}

func (s *Snapshot) changesOutages(before *Snapshot) bool {
	for i, service := range s.Services {
		if was := before.Services[i]; was != service && was.allDown() != service.allDown() {
			return true
		}
	}
	return false
}

// LastChange is the version of the latest snapshot that was more than a step.
func (s *Snapshot) LastChange() uint64 { return s.Version - s.Steps }
