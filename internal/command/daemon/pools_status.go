package daemon

import (
	"net/netip"
	"slices"

	"github.com/weir-lb/weir/backends"
	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/pools"
	"github.com/weir-lb/weir/internal/report"
)

func poolBackend(service string, b *config.Backend, origin report.Origin) report.PoolBackend {
	return report.PoolBackend{Service: service, Name: b.Name, Address: b.Address, Port: b.Port, Weight: b.Weight, Origin: origin}
}

type backendName struct{ service, backend string }

// edited returns the backends that commands have added, and the edits that show in no pool: removals, and
// those that are not in force.
func (d *daemon) edited() (added map[backendName]netip.Addr, others []report.PoolBackend) {
	m := d.pools.Load()
	added = map[backendName]netip.Addr{}
	for _, o := range m.Outcomes {
		b := poolBackend(o.Service, &o.Backend, report.Added)
		if o.Index >= 0 {
			b.Service = m.File.Services[o.Index].Name
		}
		if o.Action == pools.Remove {
			b.Origin = report.Removed
		}
		switch {
		case o.Problem != nil:
			b.Problem = o.Problem.Error()
			others = append(others, b)
		case !o.InForce():
		case o.Action == pools.Remove:
			others = append(others, b)
		default:
			added[backendName{b.Service, b.Name}] = b.Address
		}
	}
	return added, others
}

// markEdits says in a status what commands have done to the pools.
func (d *daemon) markEdits(s *report.Status) {
	added, others := d.edited()
	s.PoolEdits = others
	for i := 0; i < len(s.Services) && len(added) > 0; i++ {
		for j := range s.Services[i].Backends {
			b := &s.Services[i].Backends[j]
			b.Added = added[backendName{s.Services[i].Name, b.Name}] == b.Address
		}
	}
}

// Pools implements admin.Daemon.
func (d *daemon) Pools(service string) (report.Pools, error) {
	snapshot, out := d.control.Snapshot(), report.Pools{Backends: []report.PoolBackend{}}
	added, others := d.edited()
	for i, s := range snapshot.Config.Services {
		for j, state := range snapshot.Services[i].Backends {
			b := poolBackend(s.Name, &s.Backends[j], report.FromFile)
			b.Weight, b.State = state.Weight, string(state.State)
			if added[backendName{s.Name, b.Name}] == b.Address {
				b.Origin = report.Added
			}
			out.Backends = append(out.Backends, b)
		}
	}
	out.Backends = slices.DeleteFunc(append(out.Backends, others...), func(b report.PoolBackend) bool { return service != "" && b.Service != service })
	if service != "" && len(out.Backends) == 0 {
		_, err := backends.FindService(snapshot.Config, service)
		return out, err
	}
	return out, nil
}
