package daemon

import (
	"context"

	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/metrics"
)

type exporting struct {
	server *metrics.Server // nil without metrics.listen
}

func (d *daemon) listenForMetrics(_ context.Context, cfg *config.Config) (err error) {
	if cfg.Metrics.Listen == "" {
		return nil
	}
	if d.metrics.server, err = metrics.Listen(cfg.Metrics.Listen, d.log); err == nil {
		d.stops = append(d.stops, d.metrics.server.Close)
	}
	return err
}

func (d *daemon) serveMetrics(ctx context.Context, _ *config.Config) error {
	if d.metrics.server != nil {
		d.onStop(d.metrics.server.Serve(ctx, d.Status))
		d.background(ctx, d.observeReloads)
	}
	return nil
}

// observeReloads shows the metrics each config, even one that lasts for less than a scrape interval.
func (d *daemon) observeReloads(ctx context.Context) {
	var seen *config.Config
	for {
		snapshot := d.control.Snapshot()
		if snapshot.Config != seen {
			seen = snapshot.Config
			d.metrics.server.Observe()
		}
		select {
		case <-snapshot.Superseded():
		case <-ctx.Done():
			return
		}
	}
}
