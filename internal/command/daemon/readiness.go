package daemon

import (
	"context"
	"sync"

	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/control/readiness"
	"github.com/weir-lb/weir/internal/device/dpdk"
	"github.com/weir-lb/weir/internal/escape"
	"github.com/weir-lb/weir/internal/report"
)

// makeReadiness comes first, so that any part can report a fault.
func (d *daemon) makeReadiness(_ context.Context, cfg *config.Config) error {
	d.readiness = readiness.New(readiness.Options{Alive: func() error { return d.liveness.Check() }, Joined: d.joined, Log: d.log})
	if cfg.Cluster.Elect {
		d.readiness.SetOwned(nil)
	}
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

func (d *daemon) reportPort(port int, reason report.Withheld, detail string) {
	d.readiness.ReportPort(port, readiness.Fault{Reason: reason, Detail: detail})
}

// awaitInterfaces waits rather than fails, because a few quick failures make systemd give up for good.
func (d *daemon) awaitInterfaces(ctx context.Context, cfg *config.Config) error {
	var last string
	dpdk.AwaitInterfaces(ctx, cfg.Ports, func(port int, reason report.Withheld, detail string) {
		if d.reportPort(port, reason, detail); detail != "" && detail != last {
			last = detail
			d.notify("STATUS=waiting: " + escape.Text(detail))
		}
	})
	return nil
}

func (d *daemon) watchPorts(ctx context.Context, _ *config.Config) error {
	ctx, cancel := context.WithCancel(context.WithoutCancel(ctx))
	var watching sync.WaitGroup
	watching.Go(func() {
		if err := d.devices.Watch(ctx, d.reportPort, d.log); err != nil {
			d.failed <- err
		}
	})
	d.stops = append(d.stops, func() error {
		cancel()
		return d.awaitUnlessFrozen(watching.Wait) // a recovery waits for the lcores
	})
	return nil
}
