package daemon

import (
	"context"
	"time"

	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/control/drops"
	"github.com/weir-lb/weir/internal/control/pressure"
	"github.com/weir-lb/weir/internal/periodic"
	"github.com/weir-lb/weir/internal/report"
)

// watchInterval is long because a status walks the recent flows.
const watchInterval = 5 * time.Second

// watchStatus shares one status among all the parts that follow it, since each status makes garbage.
func (d *daemon) watchStatus(ctx context.Context, _ *config.Config) error {
	var interfaces []string
	for _, p := range d.devices.Ports {
		if p.Link != "" {
			interfaces = append(interfaces, p.Link)
		}
	}
	watchers := []func(*report.Status, time.Time){drops.Watcher(interfaces, d.log), pressure.Watcher(d.log)}
	if d.page != nil {
		watchers = append(watchers, d.page.Record)
		d.onStop(d.page.Stop)
	}
	look := func() {
		status, now := d.plane.Status(), time.Now()
		d.markEdits(&status)
		for _, watch := range watchers {
			watch(&status, now)
		}
	}
	d.background(ctx, func(ctx context.Context) {
		look()
		periodic.Run(ctx, watchInterval, look)
	})
	return nil
}
