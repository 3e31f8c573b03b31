package daemon

import (
	"go.uber.org/zap"

	"github.com/weir-lb/weir/backends"
	"github.com/weir-lb/weir/internal/report"
)

// Backend implements admin.Daemon.
func (d *daemon) Backend(service, name string) (report.ServiceBackend, error) {
	for {
		if _, _, err := d.control.Snapshot().Find(service, name); err != nil {
			return report.ServiceBackend{}, err
		}
		// The backend is missing here only if a reload has just removed it. The next round says so.
		for _, s := range d.plane.Status().Services {
			for _, b := range s.Backends {
				if s.Name == service && b.Name == name {
					out := report.ServiceBackend{Service: service, Backend: b}
					if d.cluster != nil && b.Weight == 0 {
						out.Cluster = d.cluster.Draining(service, b)
					}
					return out, nil
				}
			}
		}
	}
}

// Override implements admin.Daemon.
func (d *daemon) Override(o backends.Override) (report.ServiceBackend, error) {
	if d.cluster != nil {
		return d.overrideAll(o.Service, o.Backend, &o.Weight)
	}
	if err := d.control.Override(o); err != nil {
		return report.ServiceBackend{}, err
	}
	d.log.Info("weight overridden", zap.String("service", o.Service), zap.String("backend", o.Backend), zap.Float64("weight", o.Weight))
	return d.saveOverride(o.Service, o.Backend)
}

// Reset implements admin.Daemon.
func (d *daemon) Reset(service, name string) (report.ServiceBackend, error) {
	if d.cluster != nil {
		return d.overrideAll(service, name, nil)
	}
	if err := d.control.Reset(service, name); err != nil {
		return report.ServiceBackend{}, err
	}
	d.log.Info("weight reset", zap.String("service", service), zap.String("backend", name))
	return d.saveOverride(service, name)
}

// overrideAll leaves the log to the cluster, which reports the change on every node.
func (d *daemon) overrideAll(service, name string, weight *float64) (report.ServiceBackend, error) {
	if err := d.cluster.Override(service, name, weight); err != nil {
		return report.ServiceBackend{}, err
	}
	return d.saveOverride(service, name)
}

func (d *daemon) saveOverride(service, name string) (report.ServiceBackend, error) {
	unsaved := d.saver.SyncStandings()
	b, err := d.Backend(service, name)
	if unsaved != nil {
		b.Warning = "the change is in force, but a restart may undo it: " + unsaved.Error()
	}
	d.warnOfRisk(&b)
	return b, err
}
