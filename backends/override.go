package backends

import (
	"fmt"
	"time"

	"github.com/weir-lb/weir/hrw"
	"github.com/weir-lb/weir/internal/weight"
)

// An Override replaces the config's weight of one backend, until it is reset or the backend removed.
type Override struct {
	Service, Backend string
	// Weight is 0 to drain.
	Weight float64
}

// A TimedOverride is an Override that may end a drain.
type TimedOverride struct {
	Override
	// Deadline is when the flows that a drain has left must move. It is zero for never, and ignored
	// at any other weight.
	Deadline time.Time
}

func checkWeight(w float64) error {
	if weight.Valid(w) {
		return nil
	}
	return fmt.Errorf("the weight %g must be 0 or from %g to %g", w, hrw.MinWeight, hrw.MaxWeight)
}

// Override sets one override. It is in force when the call returns.
func (c *Controller) Override(o Override) error {
	return c.OverrideTimed(TimedOverride{Override: o})
}

// OverrideTimed is Override with a deadline.
func (c *Controller) OverrideTimed(o TimedOverride) error {
	if err := checkWeight(o.Weight); err != nil {
		return err
	}
	return c.override(o, true)
}

// Reset returns a backend to the config's weight.
func (c *Controller) Reset(service, backend string) error {
	return c.override(TimedOverride{Override: Override{Service: service, Backend: backend}}, false)
}

func (c *Controller) override(o TimedOverride, overridden bool) error {
	return c.call(func() error {
		service, backend, err := c.Snapshot().Find(o.Service, o.Backend)
		if err != nil {
			return err
		}
		e := edit{}
		e.setOverride(c.pools, position{service, backend}, overridden, o)
		return c.commit(e)
	})
}

// ReplaceOverrides makes these the only overrides, in one snapshot. It skips and returns those
// whose backend is not in the config. One bad weight refuses them all.
func (c *Controller) ReplaceOverrides(overrides []Override) (skipped []Override, err error) {
	timed := make([]TimedOverride, len(overrides))
	for i, o := range overrides {
		timed[i].Override = o
	}
	return c.ReplaceTimedOverrides(timed)
}

// ReplaceTimedOverrides is ReplaceOverrides with deadlines.
func (c *Controller) ReplaceTimedOverrides(overrides []TimedOverride) (skipped []Override, err error) {
	for _, o := range overrides {
		if err := checkWeight(o.Weight); err != nil {
			return nil, fmt.Errorf("backend %q of service %q: %w", o.Backend, o.Service, err)
		}
	}
	err = c.call(func() error {
		positions, wanted := positionsByName(c.pools), map[position]TimedOverride{}
		for _, o := range overrides {
			if at, ok := positions[names{o.Service, o.Backend}]; ok {
				wanted[at] = o
			} else {
				skipped = append(skipped, o.Override)
			}
		}
		e := edit{}
		for _, at := range positions {
			o, overridden := wanted[at]
			e.setOverride(c.pools, at, overridden, o)
		}
		return c.commit(e)
	})
	return skipped, err
}

// setOverride touches the pool only if that changes it.
func (e edit) setOverride(pools []*pool, at position, overridden bool, o TimedOverride) {
	if o.Weight != 0 {
		o.Deadline = time.Time{}
	}
	if m := &pools[at.service].members[at.backend]; m.overridden != overridden || m.override != o.Weight || !m.deadline.Equal(o.Deadline) {
		m = e.member(pools, at)
		m.overridden, m.override, m.deadline = overridden, max(o.Weight, 0), o.Deadline.UTC() // never -0
	}
}
