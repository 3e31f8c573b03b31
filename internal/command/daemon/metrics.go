package daemon

import (
	"context"

	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/control/drops"
	"github.com/weir-lb/weir/internal/server/metrics"
	"github.com/weir-lb/weir/internal/server/page"
)

func (d *daemon) listenForMetrics(_ context.Context, cfg *config.Config) (err error) {
	if cfg.Metrics.Listen == "" {
		return nil
	}
	if d.metrics, err = metrics.Listen(cfg.Metrics.Listen, d.log); err == nil {
		d.metrics.SetReadiness(func() error { return d.readiness.Verdict().Err() })
		d.page = page.New(page.Options{Version: metrics.Version, Ready: d.metrics.Ready, Complete: d.completeStatus, Advice: drops.Advice})
		d.page.AddRoutes(d.metrics.Mux())
		d.stops = append(d.stops, d.metrics.Close)
	}
	return err
}

func (d *daemon) serveMetrics(ctx context.Context, _ *config.Config) error {
	if d.metrics != nil {
		d.onStop(d.metrics.Serve(ctx, d.Status, d.liveness.Check))
	}
	return nil
}
