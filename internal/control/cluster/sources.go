package cluster

import (
	"fmt"
	"net/netip"
	"slices"

	"github.com/weir-lb/weir/config"
)

// sources lists the fullnat sources that this node answers for, sorted.
func (n *Node) sources() []netip.Addr {
	cfg, sources := n.Control.Snapshot().Config, n.Plane.RetiredSources()
	for i := range cfg.Services {
		sources = append(sources, cfg.Services[i].Sources()...)
	}
	slices.SortFunc(sources, netip.Addr.Compare)
	return slices.Compact(sources)
}

// sourceWarnings names each node that has one of this node's sources.
func (m *members) sourceWarnings(self string, own []netip.Addr) (warnings []string) {
	m.mu.Lock()
	defer m.mu.Unlock()
	for _, p := range m.peers {
		i := slices.IndexFunc(p.Sources, func(a netip.Addr) bool { return slices.Contains(own, a) })
		if i >= 0 && p.Name != self { // that may be this node's last run
			warnings = append(warnings, fmt.Sprintf("node %q also has the fullnat source %s, so replies reach the wrong node; give each node its own sources", p.Name, p.Sources[i]))
		}
	}
	slices.Sort(warnings)
	return slices.Compact(warnings)
}

// sharesFlows reports whether every node holds all the flows of a service's draining backends.
func sharesFlows(cfg *config.Config, service string) bool {
	return !slices.ContainsFunc(cfg.Services, func(s config.Service) bool { return s.Name == service && s.Forward == config.FullNAT })
}
