package daemon

import (
	"context"

	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/control/state"
	"github.com/weir-lb/weir/internal/device/xdp"
)

func (d *daemon) openState(_ context.Context, cfg *config.Config) (err error) {
	if d.saver, err = state.NewSaver(cfg.StateDir, d.log); err == nil {
		d.stops = append(d.stops, d.saver.Close)
		d.saver.RestoreDirect(xdp.DirectTable()) // before the devices open, which loads the XDP filters
	}
	return err
}

// restoreFlows comes just before the lcores start, so the final save comes just after they stop.
func (d *daemon) restoreFlows(ctx context.Context, cfg *config.Config) error {
	d.saver.Restore(d.plane, d.control)
	d.onStop(d.saver.SaveFinal)
	if len(d.plane.RetiredSources()) == 0 {
		return nil
	}
	d.nextHops.Set(ctx, cfg)
	return d.claimTraffic(cfg)
}

func (d *daemon) startSaving(ctx context.Context, _ *config.Config) error {
	d.background(ctx, d.saver.Run)
	return nil
}
