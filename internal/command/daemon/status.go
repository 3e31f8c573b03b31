package daemon

import "github.com/weir-lb/weir/internal/report"

// Status implements admin.Daemon.
func (d *daemon) Status() report.Status {
	s := d.plane.Status()
	s.Reloads = new(d.Reloads())
	s.BGP, s.Cluster = d.bgp.Status(), d.clusterStatus()
	for i, p := range d.devices.Ports {
		port := p.Status()
		port.Interface = d.kernelLink(i)
		s.Ports = append(s.Ports, port)
	}
	return s
}
