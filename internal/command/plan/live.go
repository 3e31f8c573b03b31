package plan

import (
	"slices"

	"github.com/weir-lb/weir/backends"
	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/packet/flows"
	"github.com/weir-lb/weir/internal/packet/handle"
	"github.com/weir-lb/weir/internal/report"
)

// Live is a running weir that is about to get a new config.
type Live struct {
	// Before is the snapshot in force, and After the preview of the next.
	Before, After *backends.Snapshot
	// Status must be of Before's config.
	Status report.Status
	// Walk lists the flows. It is called only if some ports leave a service, or its access lists change.
	Walk func(visit func([]flows.Place, []flows.Record) bool) bool
	// Connections is Walk for fullnat.
	Connections func(visit func(*handle.Connection) bool) bool
}

// Preview is the running weir's part of a plan.
func (l *Live) Preview() report.Preview {
	old, next := l.Before.Config, l.After.Config
	p := report.Preview{
		Breakage: l.Breakage(), NeedsRestart: old.NeedsRestart(next), AccessNotes: map[string]string{},
		Before: withoutAccess(inForce(l.Before)), After: withoutAccess(inForce(l.After)), HashSeedChanges: old.HashSeed != next.HashSeed,
	}
	for _, c := range pair(old, next) {
		if note := c.accessNote(); note != "" {
			p.AccessNotes[c.after.service.Name] = note
		}
	}
	return p
}

func withoutAccess(services []config.Service) []config.Service {
	for i := range services {
		services[i].Allow, services[i].Deny = nil, nil
	}
	return services
}

// FromPreview completes a plan against a running weir.
func FromPreview(p *report.Preview, compare bool) (report.Plan, error) {
	old, next := &config.Config{Services: p.Before}, &config.Config{Services: p.After}
	if p.HashSeedChanges {
		next.HashSeed = "another" // any two seeds move the same share of flows
	}
	plan, err := Make(old, next, compare)
	plan.NeedsRestart, plan.Breakage = p.NeedsRestart, &p.Breakage
	for i := range plan.Services {
		if s := &plan.Services[i]; !s.Removed && p.AccessNotes[s.Name] != "" {
			s.Notes = slices.Insert(s.Notes, 0, p.AccessNotes[s.Name])
		}
	}
	return plan, err
}

// inForce gives the services with their overrides, agents and health. A backend that awaits its first check
// counts as up, and one in a slow start has its full weight.
func inForce(s *backends.Snapshot) []config.Service {
	services := slices.Clone(s.Config.Services)
	for i := range services {
		states := s.Services[i].Backends
		someUp := slices.ContainsFunc(states, func(b backends.Backend) bool { return b.FullWeight > 0 && b.Health != backends.Down })
		services[i].Backends = slices.Clone(services[i].Backends)
		for j, b := range states {
			if b.Health == backends.Down && (someUp || b.Share == 0) {
				b.FullWeight = 0
			}
			services[i].Backends[j].Weight = b.FullWeight
		}
	}
	return services
}
