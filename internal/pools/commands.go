package pools

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"github.com/weir-lb/weir/backends"
	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/packet/placement"
)

// A Request is what `weir backend add` asks for. A field that is zero keeps the backend's value, or takes the default.
type Request struct {
	Service string
	Server  netip.AddrPort
	Name    string
	Weight  *float64
	MAC     config.MAC
	QUICID  string
}

func (r *Request) over(b config.Backend) config.Backend {
	b.Name, b.MAC, b.QUICID = cmp.Or(r.Name, b.Name), cmp.Or(r.MAC, b.MAC), cmp.Or(strings.ToLower(r.QUICID), b.QUICID)
	if r.Weight != nil {
		b.Weight = *r.Weight
	}
	return b
}

// A Command is an edit that the config allows.
type Command struct {
	Edit
	// Repeated says that all is as the command wants already, so that the edit need not be made.
	Repeated bool
	// Joins says that the edit brings a server into the pool.
	Joins bool
	// Warning is for a removal that may have a mistyped name.
	Warning string
}

// Add works out the edit that puts a backend into a pool.
func (m *Merged) Add(r Request) (Command, error) {
	i, err := backends.FindService(m.Config, r.Service)
	if err != nil {
		return Command{}, err
	}
	pool := m.Config.Services[i].Backends
	filed, inFile := m.filed(i, r.Server)
	c := Command{Edit: m.editOf(i, config.Backend{Address: r.Server.Addr(), Port: r.Server.Port(), Weight: 1})}
	j := indexOf(pool, r.Server)
	if c.Joins = j < 0; j >= 0 {
		c.Backend = pool[j]
	} else if inFile {
		c.Backend = filed
	}
	c.Action, c.Backend = Add, r.over(c.Backend)
	switch {
	case j >= 0 && pool[j] == c.Backend:
		return Command{Edit: c.Edit, Repeated: true}, nil
	case j >= 0 && pool[j] == filed:
		return c, conflictError{fmt.Errorf("the config file has this backend already, as %q with weight %g; use `weir backend weight`, or edit the file", filed.Name, filed.Weight)}
	case inFile && c.Backend == filed:
		c.Action = None
	case inFile:
		c.Action = Replace
	}
	pool = append(slices.DeleteFunc(slices.Clone(pool), func(b config.Backend) bool { return placement.Server(&b) == r.Server }), c.Backend)
	next, err := m.Config.WithBackends(map[int][]config.Backend{i: pool})
	if err != nil {
		return c, conflictError{fmt.Errorf("cannot add %s: %w", r.Server.Addr(), err)}
	}
	c.Backend = next.Services[i].Backends[len(pool)-1] // now it has a name
	return c, nil
}

// Remove works out the edit that takes a backend out of a pool, or drops an addition that is not in force.
// An address may stand for the name.
func (m *Merged) Remove(service, name string) (Command, error) {
	i, err := backends.FindService(m.Config, service)
	if err != nil {
		i = -1
	} else if j := placement.FindBackend(m.Config.Services[i].Backends, name, netip.AddrPort{}); j >= 0 {
		return m.removeFrom(i, j)
	}
	for _, o := range m.Outcomes {
		if o.Problem != nil && o.Action != Remove && o.Backend.Name == name && o.Index == i && (i >= 0 || o.Service == service) {
			o.Action = Remove
			return Command{Edit: o.Edit}, nil
		}
	}
	c := Command{Edit: Edit{Action: Remove, Service: service, Backend: config.Backend{Name: name}}, Repeated: true}
	if slices.ContainsFunc(m.Outcomes, func(o Outcome) bool { return o.Service == service && o.Backend.Name == name }) {
		return c, nil
	}
	if err == nil {
		c.Warning = fmt.Sprintf("service %q has no backend %q; its backends are %s", service, name, names(m.Config.Services[i].Backends))
	}
	return c, err
}

func names(pool []config.Backend) string {
	const shown = 10
	var quoted []string
	for _, b := range pool[:min(len(pool), shown)] {
		quoted = append(quoted, strconv.Quote(b.Name))
	}
	if len(pool) > shown {
		quoted = append(quoted, fmt.Sprintf("and %d more that `weir backend list` shows", len(pool)-shown))
	}
	return strings.Join(quoted, ", ")
}

func (m *Merged) removeFrom(service, j int) (Command, error) {
	pool := m.Config.Services[service].Backends
	name := pool[j].Name
	c := Command{Edit: m.editOf(service, pool[j])}
	c.Action = Remove
	if len(pool) == 1 {
		return c, conflictError{fmt.Errorf("%q is the service's last backend; add another first, or drain it", name)}
	}
	if _, err := m.Config.WithBackends(map[int][]config.Backend{service: slices.Delete(slices.Clone(pool), j, j+1)}); err != nil {
		return c, conflictError{fmt.Errorf("cannot remove %q while the config file needs it: %w", name, err)}
	}
	return c, nil
}

// editOf starts an edit. It takes the service's name from the edit that it replaces, which may predate a rename.
func (m *Merged) editOf(service int, b config.Backend) Edit {
	s := &m.File.Services[service]
	e := Edit{Service: s.Name, VIP: s.VIP, Protocol: s.Protocol, Port: s.Port.First, Backend: b}
	for _, o := range m.Outcomes {
		if o.Index == service && o.server() == e.server() && o.Action != None {
			e.Service = o.Service
		}
	}
	return e
}
