package daemon

import (
	"context"

	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/control/pressure"
	"github.com/weir-lb/weir/internal/report"
)

// Status implements admin.Daemon.
func (d *daemon) Status() report.Status {
	s := d.plane.Status()
	d.markEdits(&s)
	s.Reloads = new(d.reloads.read())
	s.BGP, s.Cluster = d.bgp.Status(), d.clusterStatus()
	s.Readiness = d.readiness.Refresh().Report()
	for i, p := range d.devices.Ports {
		port := p.Status()
		port.Name, port.Interface = d.devices.Names[i], d.kernelLink(i)
		s.Ports = append(s.Ports, port)
	}
	return s
}

func (d *daemon) watchTables(ctx context.Context, _ *config.Config) error {
	d.background(ctx, func(ctx context.Context) { pressure.Watch(ctx, d.plane.Status, d.log) })
	return nil
}

// warnOfRisk adds to the answer of a command that changed a weight, if connections may have broken.
func warnOfRisk(b *report.ServiceBackend, status *report.Status) {
	risk := status.RiskOf(func(s *report.Service) bool { return s.Name == b.Service })
	if risk.Level != report.SeriousRisk {
		return
	}
	if b.Warning != "" {
		b.Warning += "; also, "
	}
	b.Warning += risk.String()
}
