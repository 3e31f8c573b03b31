package daemon

import (
	"context"

	"github.com/weir-lb/weir/backends"
	"github.com/weir-lb/weir/config"
)

func (d *daemon) startControl(_ context.Context, cfg *config.Config) (err error) {
	d.control, err = backends.Start(cfg, backends.Options{
		Dataplane: d.plane, Log: d.log, Checked: true, Standings: d.saver.Standings(), AtRisk: d.plane.AtRisk, Settled: d.isSettled,
	})
	if err == nil {
		d.onStop(d.control.Stop)
	}
	return err
}
