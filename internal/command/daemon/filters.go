package daemon

import (
	"context"
	"errors"

	"github.com/weir-lb/weir/config"
)

func (d *daemon) startFilters(ctx context.Context, cfg *config.Config) error {
	for _, p := range d.devices.Ports {
		if p.Filter != nil {
			d.background(ctx, func(ctx context.Context) { p.Filter.Follow(ctx, d.log) })
		}
	}
	return d.setFilters(cfg)
}

// claimTraffic keeps the traffic of these configs and of the retired sources, and no other, from the kernel.
func (d *daemon) claimTraffic(configs ...*config.Config) error {
	configs = append(configs, d.retiredSources())
	d.blackholes.Set(configs...)
	return d.setFilters(configs...)
}

func (d *daemon) setFilters(configs ...*config.Config) (err error) {
	for _, p := range d.devices.Ports {
		if p.Filter != nil {
			err = errors.Join(err, p.Filter.Set(configs...))
		}
	}
	return err
}
