package backends

import (
	"fmt"

	"github.com/weir-lb/weir/hrw"
	"github.com/weir-lb/weir/internal/weight"
)

// An Override replaces the config's weight of one backend, until it is reset or the backend removed.
type Override struct {
	Service, Backend string
	// Weight is 0 to drain.
	Weight float64
}

func checkWeight(w float64) error {
	if weight.Valid(w) {
		return nil
	}
	return fmt.Errorf("the weight %g must be 0 or from %g to %g", w, hrw.MinWeight, hrw.MaxWeight)
}

// Override sets one override. It is in force when the call returns.
func (c *Controller) Override(o Override) error {
	if err := checkWeight(o.Weight); err != nil {
		return err
	}
	return c.override(o, true)
}

// Reset returns a backend to the config's weight.
func (c *Controller) Reset(service, backend string) error {
	return c.override(Override{Service: service, Backend: backend}, false)
}

func (c *Controller) override(o Override, overridden bool) error {
	return c.call(func() error {
		service, backend, err := c.Snapshot().Find(o.Service, o.Backend)
		if err != nil {
			return err
		}
		e := edit{}
		e.setOverride(c.pools, position{service, backend}, overridden, o.Weight)
		return c.commit(e)
	})
}

// ReplaceOverrides makes these the only overrides, in one snapshot. It skips and returns those
// whose backend is not in the config. One bad weight refuses them all.
func (c *Controller) ReplaceOverrides(overrides []Override) (skipped []Override, err error) {
	for _, o := range overrides {
		if err := checkWeight(o.Weight); err != nil {
			return nil, fmt.Errorf("backend %q of service %q: %w", o.Backend, o.Service, err)
		}
	}
	err = c.call(func() error {
		positions, weights := positionsByName(c.pools), map[position]float64{}
		for _, o := range overrides {
			if at, ok := positions[names{o.Service, o.Backend}]; ok {
				weights[at] = o.Weight
			} else {
				skipped = append(skipped, o)
			}
		}
		e := edit{}
		for _, at := range positions {
			weight, overridden := weights[at]
			e.setOverride(c.pools, at, overridden, weight)
		}
		return c.commit(e)
	})
	return skipped, err
}

// setOverride touches the pool only if that changes it.
func (e edit) setOverride(pools []*pool, at position, overridden bool, weight float64) {
	if m := &pools[at.service].members[at.backend]; m.overridden != overridden || m.override != weight {
		m = e.member(pools, at)
		m.overridden, m.override = overridden, max(weight, 0) // never -0
	}
}
