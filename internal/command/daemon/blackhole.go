package daemon

import (
	"context"

	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/control/readiness"
	"github.com/weir-lb/weir/internal/host/blackhole"
	"github.com/weir-lb/weir/internal/report"
)

func (d *daemon) reportBlackholes(err error) {
	var fault readiness.Fault
	if err != nil {
		fault = readiness.Fault{Reason: report.HostFault, Detail: err.Error()}
	}
	d.readiness.Report("blackhole", fault)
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
	d.onStop(d.blackholes.Clear)
	repair, err := d.blackholes.Watch(d.reportBlackholes)
	if err != nil {
		return err
	}
	d.blackholes.Set(cfg)
	d.background(ctx, repair)
	return nil
}
