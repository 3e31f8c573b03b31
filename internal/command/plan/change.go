package plan

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"

	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/hrw"
	"github.com/weir-lb/weir/internal/packet/placement"
	"github.com/weir-lb/weir/internal/report"
)

// A side is a service before or after the change. It is zero if that config lacks the service.
type side struct {
	seed     string
	service  *config.Service
	backends []config.Backend
	pins     []config.Pin
	// nodes lists the backends that take new flows, in config order. shares maps each name to its share.
	nodes  []hrw.Node
	shares map[string]float64
}

func newSide(seed string, service *config.Service) side {
	s := side{seed: seed, service: service, backends: service.Backends, pins: service.Pins, shares: map[string]float64{}}
	var total float64
	for _, b := range s.backends {
		if b.Weight > 0 {
			s.nodes = append(s.nodes, hrw.Node{Name: b.Name, Weight: b.Weight})
			total += b.Weight
		}
	}
	for _, n := range s.nodes {
		s.shares[n.Name] = n.Weight / total
	}
	return s
}

// A change is one service in both configs.
type change struct{ before, after side }

// signature is equal for changes that move the same fractions of their flows.
func (c *change) signature() string {
	return fmt.Sprintf("%#v %#v %#v %t", c.before.nodes, c.after.nodes, c.successors(), len(c.rehashedBy()) > 0)
}

// rehashedBy lists the changed keys that go into a flow's hash.
func (c *change) rehashedBy() (keys []string) {
	a, b := c.before.service, c.after.service
	if a == nil || b == nil {
		return nil
	}
	note := func(key string, changed bool) {
		if changed {
			keys = append(keys, key)
		}
	}
	note("hash_seed", c.before.seed != c.after.seed)
	note("affinity", a.Affinity != b.Affinity)
	if b.Affinity != config.AffinitySource {
		note("vip", a.VIP != b.VIP)
		note("protocol", !placement.ShareProtocol(a, b))
		note("port", !placement.SharePorts(a, b))
	}
	return keys
}

// describe gives the part of the plan that needs no sampling.
func (c *change) describe() report.PlannedService {
	a, b := c.before.service, c.after.service
	s := report.PlannedService{
		Name: cmp.Or(b, a).Name, Added: a == nil, Removed: b == nil,
		RehashedBy: c.rehashedBy(), Backends: c.backends(), Pins: c.pins(), Notes: c.notes(),
	}
	if a != nil && a.Name != s.Name {
		s.OldName = a.Name
	}
	// The two differ only if one side has no backend for its flows.
	var gained, lost float64
	for _, b := range s.Backends {
		gained, lost = gained+max(0, b.After-b.Before), lost+max(0, b.Before-b.After)
	}
	s.Minimum = round(max(gained, lost))
	return s
}

// backends lists those of the old config in its order, and then the added ones.
func (c *change) backends() []report.PlannedBackend {
	rows := []report.PlannedBackend{}
	for _, b := range c.before.backends {
		rows = append(rows, report.PlannedBackend{Name: b.Name, Before: c.before.shares[b.Name], Removed: true})
	}
	for j, i := range placement.BackendPredecessors(c.before.backends, c.after.backends) {
		b := &c.after.backends[j]
		if i < 0 {
			rows = append(rows, report.PlannedBackend{Name: b.Name, After: c.after.shares[b.Name], Added: true})
			continue
		}
		was, row := &c.before.backends[i], &rows[i]
		row.After, row.Removed, row.Readdressed = c.after.shares[b.Name], false, placement.Server(was) != placement.Server(b)
		if was.Name != b.Name {
			row.Name, row.OldName = b.Name, was.Name
		}
	}
	return rows
}

// successors maps the old name of each backend that stays to its new name.
func (c *change) successors() map[string]string {
	names := map[string]string{}
	for j, i := range placement.BackendPredecessors(c.before.backends, c.after.backends) {
		if i >= 0 {
			names[c.before.backends[i].Name] = c.after.backends[j].Name
		}
	}
	return names
}

// keepsNames reports whether every backend that takes new flows stays, under its name.
func (c *change) keepsNames() bool {
	successors := c.successors()
	return !slices.ContainsFunc(c.before.nodes, func(n hrw.Node) bool { return successors[n.Name] != n.Name })
}

// pins lists those in force on either side. A pin holds only while its backend takes new flows.
func (c *change) pins() (rows []report.PlannedPin) {
	places := map[netip.Prefix]int{}
	for _, p := range c.before.pins {
		if c.before.shares[p.Backend] > 0 {
			places[p.Source] = len(rows)
			rows = append(rows, report.PlannedPin{Source: p.Source, Before: p.Backend})
		}
	}
	for _, p := range c.after.pins {
		if c.after.shares[p.Backend] == 0 {
			continue
		}
		if i, ok := places[p.Source]; ok {
			rows[i].After = p.Backend
		} else {
			rows = append(rows, report.PlannedPin{Source: p.Source, After: p.Backend})
		}
	}
	return rows
}
