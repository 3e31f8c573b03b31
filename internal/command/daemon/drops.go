package daemon

import (
	"context"

	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/control/drops"
)

func (d *daemon) watchDrops(ctx context.Context, _ *config.Config) error {
	var interfaces []string
	for _, p := range d.devices.Ports {
		if p.Link != "" {
			interfaces = append(interfaces, p.Link)
		}
	}
	counters := func() map[string]uint64 { return d.plane.Status().Drops }
	d.background(ctx, func(ctx context.Context) { drops.Watch(ctx, counters, interfaces, d.log) })
	return nil
}
