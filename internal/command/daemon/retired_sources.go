package daemon

import (
	"context"
	"time"

	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/periodic"
)

// releaseInterval is long because each look for unused sources walks the connections.
const releaseInterval = 2 * time.Second

// retiredSources stands for the fullnat sources that only connections from before a reload still use.
// To the host, each is like a VIP that weir announces on the link.
func (d *daemon) retiredSources() *config.Config {
	var cfg config.Config
	for _, source := range d.plane.RetiredSources() {
		cfg.Services = append(cfg.Services, config.Service{VIP: source, Announce: config.AnnounceL2})
	}
	return &cfg
}

// releaseSources gives up each of those once its last connection has gone.
func (d *daemon) releaseSources(ctx context.Context, _ *config.Config) error {
	d.background(ctx, func(ctx context.Context) {
		periodic.Run(ctx, releaseInterval, func() {
			if !d.plane.ReleaseSources() {
				return
			}
			d.reloading.Lock()
			defer d.reloading.Unlock()
			cfg := d.control.Snapshot().Config
			_ = d.claimTraffic(cfg) // a filter that fails tries again, and warns
			d.nextHops.Set(ctx, cfg)
			d.log.Info("gave up removed fullnat sources, which no connection uses any more")
		})
	})
	return nil
}
