package daemon

import (
	"context"

	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/control/readiness"
)

// makeReadiness comes first, so that any part can report a fault.
func (d *daemon) makeReadiness(context.Context, *config.Config) error {
	d.readiness = readiness.New(readiness.Options{Alive: func() error { return d.liveness.Check() }, Joined: d.joined, Log: d.log})
	return nil
}

// watchReadiness comes before the lcores, so that they announce nothing until the node can forward.
func (d *daemon) watchReadiness(ctx context.Context, _ *config.Config) error {
	d.readiness.Attach(d.plane)
	d.onStop(d.readiness.Detach)
	d.background(ctx, d.readiness.Run)
	return nil
}

func (d *daemon) becomeReady(context.Context, *config.Config) error {
	d.readiness.Started()
	return nil
}
