package daemon

import (
	"github.com/weir-lb/weir/internal/report"
)

// Status implements admin.Daemon.
func (d *daemon) Status() report.Status {
	s := d.plane.Status()
	d.markEdits(&s)
	d.completeStatus(&s)
	return s
}

// completeStatus adds what the dataplane does not know.
func (d *daemon) completeStatus(s *report.Status) {
	s.Reloads = new(d.reloads.read())
	s.BGP, s.Cluster = d.bgp.Status(), d.clusterStatus()
	s.Readiness = d.readiness.Refresh().Report()
	for i, p := range d.devices.Ports {
		port := p.Status()
		port.Name, port.Interface = d.devices.Names[i], d.kernelLink(i)
		s.Ports = append(s.Ports, port)
	}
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
