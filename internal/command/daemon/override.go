package daemon

import (
	"slices"
	"strings"
	"sync"

	"go.uber.org/zap"

	"github.com/weir-lb/weir/backends"
	"github.com/weir-lb/weir/internal/command/render"
	"github.com/weir-lb/weir/internal/packet/handle"
	"github.com/weir-lb/weir/internal/report"
)

// Backend implements admin.Daemon.
func (d *daemon) Backend(service, name string) (report.ServiceBackend, error) {
	b, _, err := d.backendInStatus(service, name)
	return b, err
}

// backendInStatus also returns the status that it read, since each one is garbage for the collector.
func (d *daemon) backendInStatus(service, name string) (report.ServiceBackend, report.Status, error) {
	for {
		if _, _, err := d.control.Snapshot().Find(service, name); err != nil {
			return report.ServiceBackend{}, report.Status{}, err
		}
		// The backend is missing here only if a reload has just removed it. The next round says so.
		status := d.plane.Status()
		d.markEdits(&status)
		for _, s := range status.Services {
			for _, b := range s.Backends {
				if s.Name == service && b.Name == name {
					out := report.ServiceBackend{Service: service, Backend: b}
					if d.cluster != nil && b.Weight == 0 {
						out.Cluster = d.cluster.Draining(service, b)
					}
					return out, status, nil
				}
			}
		}
	}
}

// Override implements admin.Daemon. A cluster logs the change itself, on every node.
func (d *daemon) Override(o backends.TimedOverride) (report.ServiceBackend, error) {
	return d.changeBackend(o.Service, o.Backend, func() error {
		switch {
		case d.cluster != nil && o.Deadline.IsZero():
			return d.cluster.Override(o.Service, o.Backend, &o.Weight)
		case d.cluster != nil:
			return d.cluster.Drain(o.Service, o.Backend, o.Deadline)
		}
		if err := d.control.OverrideTimed(o); err != nil {
			return err
		}
		log := d.log
		if !o.Deadline.IsZero() {
			log = log.With(zap.Time("deadline", o.Deadline))
		}
		log.Info("weight overridden", zap.String("service", o.Service), zap.String("backend", o.Backend), zap.Float64("weight", o.Weight))
		return nil
	})
}

// Reset implements admin.Daemon.
func (d *daemon) Reset(service, name string) (report.ServiceBackend, error) {
	return d.changeBackend(service, name, func() error {
		if d.cluster != nil {
			return d.cluster.Override(service, name, nil)
		}
		if err := d.control.Reset(service, name); err != nil {
			return err
		}
		d.log.Info("weight reset", zap.String("service", service), zap.String("backend", name))
		return nil
	})
}

// changeBackend makes a change, saves it, and reports what it does to live flows.
func (d *daemon) changeBackend(service, name string, change func() error) (report.ServiceBackend, error) {
	before := d.plane.Outlook()
	if err := change(); err != nil {
		return report.ServiceBackend{}, err
	}
	broken := d.flowsBroken(before, service)
	unsaved := d.saver.SyncStandings()
	b, status, err := d.backendInStatus(service, name)
	var warnings []string
	if b.Breaks = broken; broken > 0 {
		warnings = append(warnings, "this breaks up to "+render.Count(int(broken), "live flow")+" now")
	}
	if !b.Deadline.IsZero() && !b.TimedOut {
		if b.Breaks += b.Flows; !d.takesFlows(service) {
			warnings = append(warnings, "no other backend takes flows, so past the timeout its flows stay until one does")
		}
		if b.Flows > 0 {
			warnings = append(warnings, "up to "+render.Count(int(b.Flows), "live flow")+" will break when the drain times out")
		}
	}
	if unsaved != nil {
		warnings = append(warnings, "the change is in force, but a restart may undo it: "+unsaved.Error())
	}
	b.Warning = strings.Join(warnings, "; ")
	warnOfRisk(&b, &status)
	return b, err
}

// flowsBroken counts the flows of a service's backends that kept them before, and no longer do. A new
// weight does that if it ends use_all, or gives the flows of an overdue drain somewhere to go.
func (d *daemon) flowsBroken(before handle.View, service string) (n uint64) {
	kept := map[uint32]bool{}
	for _, b := range backendsOf(before.Snapshot(), service) {
		kept[b.ID] = b.KeepsFlows
	}
	census := sync.OnceValue(func() []uint32 { return d.plane.Census(before) })
	for _, b := range backendsOf(d.control.Snapshot(), service) {
		if kept[b.ID] && !b.KeepsFlows {
			n += uint64(census()[b.ID])
		}
	}
	return n
}

func (d *daemon) takesFlows(service string) bool {
	return slices.ContainsFunc(backendsOf(d.control.Snapshot(), service), func(b backends.Backend) bool {
		return b.Share > 0 && b.State == backends.Up
	})
}

func backendsOf(s *backends.Snapshot, service string) []backends.Backend {
	for i := range s.Services {
		if s.Config.Services[i].Name == service {
			return s.Services[i].Backends
		}
	}
	return nil
}
