package cluster

import (
	"crypto/rand"
	"net/netip"
	"time"

	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/packet/placement"
)

// Keys hold the names that a command used, and during a rolling rename nodes differ in those. So
// each node works out which of its own backends an entry is about.

// A claim is an entry that is about a backend of this node.
type claim struct {
	*override
	backend placement.Identity
	// exact says that the server matched, and not just the name.
	exact bool
}

func (c *claim) beats(other *claim) bool {
	switch {
	case c.exact != other.exact:
		return c.exact
	case !c.SetAt.Equal(other.SetAt):
		return c.SetAt.After(other.SetAt)
	}
	return c.revision > other.revision
}

// about is the backend that an entry is for, as far as this node knows.
func (o *override) about() placement.Identity {
	if o.bound.Server.IsValid() {
		return o.bound
	}
	return placement.Identity{Name: o.Backend, Server: o.Server}
}

func backendsByService(cfg *config.Config) map[string][]config.Backend {
	all := map[string][]config.Backend{}
	for i := range cfg.Services {
		all[cfg.Services[i].Name] = cfg.Services[i].Backends
	}
	return all
}

// followReload keeps each entry with the backend that the controller gave its state to.
func (t *overrides) followReload(next *config.Config) {
	if t.config == nil || t.config == next {
		return
	}
	type place struct {
		service string
		server  netip.AddrPort
	}
	old, successors := backendsByService(t.config), map[place]placement.Identity{}
	for _, s := range next.Services {
		for _, b := range old[s.Name] {
			// Unless it has a successor, it keeps no name, which may be another server's by now.
			successors[place{s.Name, placement.Server(&b)}] = placement.Identity{Server: placement.Server(&b)}
		}
		for j, i := range placement.BackendPredecessors(old[s.Name], s.Backends) {
			if i >= 0 {
				successors[place{s.Name, placement.Server(&old[s.Name][i])}] = placement.IdentityOf(&s.Backends[j])
			}
		}
	}
	for _, o := range t.entries {
		if id, ok := successors[place{o.Service, o.bound.Server}]; ok {
			o.bound = id
		}
	}
}

// resolve finds the entry in force for each backend, and notes the entries that are about none.
func (t *overrides) resolve(cfg *config.Config) {
	all, indexes := backendsByService(cfg), map[string]*placement.BackendIndex{}
	t.inForce = map[string]*claim{}
	for _, o := range t.entries {
		if o.Edit != nil {
			continue
		}
		if indexes[o.Service] == nil {
			indexes[o.Service] = placement.IndexBackends(all[o.Service])
		}
		id := o.about()
		i, exact := indexes[o.Service].Find(id)
		if i < 0 {
			if o.missingSince.IsZero() {
				o.missingSince = time.Now()
			}
			continue
		}
		o.applied, o.missingSince = true, time.Time{}
		c := &claim{o, placement.IdentityOf(&all[o.Service][i]), exact || !id.Server.IsValid()}
		if c.exact {
			o.bound = c.backend
		}
		if local := keyOf(o.Service, c.backend.Name); t.inForce[local] == nil || c.beats(t.inForce[local]) {
			t.inForce[local] = c
		}
	}
	for _, c := range t.inForce {
		c.bound = c.backend
	}
}

// address gives a command its backend's server, and the name to store it under.
func (t *overrides) address(o *override) error {
	t.mu.Lock()
	defer t.mu.Unlock()
	snapshot := t.control.Snapshot()
	i, j, err := snapshot.Find(o.Service, o.Backend)
	if err != nil {
		return err
	}
	id := placement.IdentityOf(&snapshot.Config.Services[i].Backends[j])
	o.Backend, o.Server = t.nameFor(o.Service, id), id.Server
	return nil
}

// drainKey is the key by which heartbeats count a backend's flows: that of the command, which is the
// same on nodes that name the backend differently.
func (t *overrides) drainKey(service, backend string) string {
	t.mu.Lock()
	defer t.mu.Unlock()
	if c := t.inForce[keyOf(service, backend)]; c != nil {
		backend = c.Backend
	}
	return keyOf(service, backend)
}

// nameFor is the name under which to store a command for a backend. That is its own, unless the
// entry of that name is about another backend, as it is after two have swapped names.
func (t *overrides) nameFor(service string, backend placement.Identity) string {
	free := func(name string) bool {
		o := t.entries[keyOf(service, name)]
		return o == nil || !o.missingSince.IsZero() || !o.bound.Server.IsValid() || o.bound.Server == backend.Server
	}
	if free(backend.Name) {
		return backend.Name
	}
	if c := t.inForce[keyOf(service, backend.Name)]; c != nil {
		return c.Backend
	}
	return backend.Name + "~" + rand.Text()
}

// agree reports whether it is certain that all other nodes have this set of backends.
func (m *members) agree(backends string) bool {
	m.mu.Lock()
	defer m.mu.Unlock()
	for _, p := range m.peers {
		if !m.fresh(p) || p.Backends != backends {
			return false
		}
	}
	return m.allDiscovered()
}
