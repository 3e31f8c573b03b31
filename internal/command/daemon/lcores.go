package daemon

import (
	"context"
	"errors"

	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/control/liveness"
	"github.com/weir-lb/weir/internal/host/process"
)

// startLcores starts the lcores and their helpers, and returns once each lcore is on its CPU.
func (d *daemon) startLcores(ctx context.Context, cfg *config.Config) (err error) {
	d.background(ctx, d.plane.RunWriter, func(ctx context.Context) { d.nextHops.Run(ctx, d.plane, d.control) })
	entered := make(chan error)
	for i := range d.lcores {
		d.background(ctx, func(ctx context.Context) {
			leave, err := d.devices.Enter(i)
			if entered <- err; err == nil {
				defer leave()
				d.plane.RunLcore(ctx, i, d.devices.Queues(i), cfg.DPDK.Idle)
			}
		})
		err = errors.Join(err, <-entered)
	}
	return err
}

func (d *daemon) addBallast(context.Context, *config.Config) error {
	process.AddBallast()
	return nil
}

func (d *daemon) watchLcores(ctx context.Context, _ *config.Config) error {
	d.liveness = liveness.New(len(d.lcores), d.plane.Polls)
	d.background(ctx, d.liveness.Run)
	return nil
}
