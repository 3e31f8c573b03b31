package daemon

import (
	"context"
	"errors"
	"sync"

	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/control/liveness"
	"github.com/weir-lb/weir/internal/host/process"
	"github.com/weir-lb/weir/internal/packet/nic"
)

// errFrozen ends the stop early, because the lcore may yet use the tables and the devices.
var errFrozen = errors.New("an lcore is frozen; exiting so that weir is restarted")

// startLcores starts the lcores and their helpers, and returns once each lcore is on its CPU.
func (d *daemon) startLcores(ctx context.Context, cfg *config.Config) (err error) {
	d.background(ctx, d.plane.RunWriter, func(ctx context.Context) { d.nextHops.Run(ctx, d.plane, d.control) })
	ctx, cancel := context.WithCancel(context.WithoutCancel(ctx))
	var running sync.WaitGroup
	d.stops = append(d.stops, func() error {
		cancel()
		return d.awaitUnlessFrozen(running.Wait)
	})
	entered := make(chan error)
	for i := range d.lcores {
		running.Go(func() {
			leave, err := d.devices.Enter(i)
			if entered <- err; err == nil {
				defer leave()
				d.devices.Serve(ctx, i, func(ctx context.Context, queues []nic.Queue) { d.plane.RunLcore(ctx, i, queues, cfg.DPDK.Idle) })
			}
		})
		err = errors.Join(err, <-entered)
	}
	return err
}

// awaitUnlessFrozen calls wait, and gives up on it if an lcore freezes.
func (d *daemon) awaitUnlessFrozen(wait func()) error {
	done := make(chan struct{})
	go func() {
		wait()
		close(done)
	}()
	select {
	case <-done:
		return nil
	case <-d.liveness.Frozen():
		return errFrozen
	}
}

func (d *daemon) addBallast(context.Context, *config.Config) error {
	process.AddBallast()
	return nil
}

// watchLcores comes before the lcores, so that it also sees one that does not stop.
func (d *daemon) watchLcores(ctx context.Context, _ *config.Config) error {
	d.liveness = liveness.New(len(d.lcores), d.plane.Polls)
	d.background(ctx, d.liveness.Run, d.liveness.Guard)
	return liveness.StartLastResort()
}
