package daemon

import (
	"context"
	"time"

	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/control/readiness"
	"github.com/weir-lb/weir/internal/device/xdp"
	"github.com/weir-lb/weir/internal/host/blackhole"
	"github.com/weir-lb/weir/internal/report"
)

// restartGrace is how long a stopped weir with a state_dir hides nat replies from the kernel.
const restartGrace = 2 * time.Minute

// reportHostFault returns a function that passes one part's faults, and their end, on to readiness.
func (d *daemon) reportHostFault(part string) func(error) {
	return func(err error) {
		var fault readiness.Fault
		if err != nil {
			fault = readiness.Fault{Reason: report.HostFault, Detail: err.Error()}
		}
		d.readiness.Report(part, fault)
	}
}

func (d *daemon) startBlackholes(ctx context.Context, cfg *config.Config) error {
	d.blackholes = blackhole.New(d.log)
	for i, p := range d.devices.Ports {
		if p.Link == "" {
			continue
		}
		if err := d.blackholes.AddInterface(p.Link, int(cfg.Ports[i].VLAN)); err != nil {
			return err
		}
	}
	links := d.blackholes.Links()
	for _, device := range d.taps {
		if device != nil {
			links = append(links, device.Name())
		}
	}
	guard := xdp.NewGuard(links)
	d.blackholes.UseGuard(guard.Set)
	d.onStop(func() {
		if cfg.StateDir != "" {
			guard.Leave(restartGrace)
		}
		d.blackholes.Clear()
	})
	repair, err := d.blackholes.Watch(d.reportHostFault("blackhole"))
	if err != nil {
		return err
	}
	d.blackholes.Set(cfg)
	d.background(ctx, repair, func(ctx context.Context) { guard.Follow(ctx, d.reportHostFault("nat")) })
	return nil
}
