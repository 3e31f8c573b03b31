package backends

import (
	"math"

	"github.com/weir-lb/weir/config"
)

// Preview is the snapshot that Apply would publish, and changes nothing. A backend that would start
// without flows has an ID that none in force has.
func (c *Controller) Preview(cfg *config.Config) (*Snapshot, error) {
	next := &Snapshot{Config: cfg}
	var pools []*pool
	if err := c.call(func() error {
		pools = nextPools(c.pools, cfg.Services, c.options.Checked)
		return nil
	}); err != nil {
		return nil, err
	}
	for _, p := range pools {
		s, err := p.service()
		if err != nil {
			return nil, err
		}
		for i := range p.members {
			if p.members[i].needsID {
				s.Backends[i].ID = math.MaxUint32
			}
		}
		next.Services = append(next.Services, s)
	}
	return next, nil
}
