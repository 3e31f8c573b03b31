package cluster

import (
	"slices"

	"github.com/weir-lb/weir/backends"
)

// varying names the services whose weights may differ between nodes. A flow of theirs can be displaced on
// another node and not here. requested has the services that other nodes' heartbeats name.
func varying(s *backends.Snapshot, requested map[string]bool) map[string]bool {
	names := map[string]bool{}
	for i := range s.Config.Services {
		if c := &s.Config.Services[i]; c.Agent.Port != 0 || c.SlowStart > 0 && requested[c.Name] {
			names[c.Name] = true
		}
	}
	for _, name := range ramping(s) {
		names[name] = true
	}
	return names
}

// ramping names the services that have a slow start under way.
func ramping(s *backends.Snapshot) (names []string) {
	for i, service := range s.Services {
		c := &s.Config.Services[i]
		if c.SlowStart > 0 && slices.ContainsFunc(service.Backends, func(b backends.Backend) bool { return b.RampPercent > 0 }) {
			names = append(names, c.Name)
		}
	}
	return names
}
