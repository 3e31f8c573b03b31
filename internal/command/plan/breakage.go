package plan

import (
	"cmp"
	"maps"
	"slices"

	"github.com/weir-lb/weir/backends"
	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/packet/placement"
	"github.com/weir-lb/weir/internal/report"
)

// An heir is the backend of the new config that has an old one's id, and so its flows.
type heir struct {
	backend    *config.Backend
	keepsFlows bool
}

// A loss is an old backend with flows that it may not keep.
type loss struct {
	report.BrokenFlows
	from *config.Service
	// kept is the service in which it keeps the flows of some ports, or nil.
	kept *config.Service
	// overflows says that some of its flows may be only in an overflow table.
	overflows bool
	// walked and broken count its flows in the exact tables.
	walked, broken uint64
}

// Breakage counts the live flows that the new config breaks. Reloads and plans both use it.
func (l *Live) Breakage() report.Breakage {
	old, next := l.Before.Config, l.After.Config
	heirs, successors, changed := heirsByID(l.After), map[string]*config.Service{}, map[string]bool{}
	for _, c := range pair(&config.Config{HashSeed: old.HashSeed, Services: inForce(l.Before)}, &config.Config{HashSeed: next.HashSeed, Services: inForce(l.After)}) {
		if s := c.before.service; s != nil {
			successors[s.Name], changed[s.Name] = c.after.service, !c.placesAlike()
		}
	}
	var losses []*loss
	for i := range old.Services {
		losses = append(losses, l.losses(i, successors[old.Services[i].Name], heirs)...)
	}
	l.countByPort(losses)
	l.countConnections(losses)
	out := report.Breakage{Backends: []report.BrokenFlows{}, Risk: l.Status.RiskOf(func(s *report.Service) bool { return changed[s.Name] })}
	for _, lost := range losses {
		if lost.Flows > 0 {
			out.Flows, out.Backends = out.Flows+lost.Flows, append(out.Backends, lost.BrokenFlows)
		}
	}
	slices.SortStableFunc(out.Backends, func(a, b report.BrokenFlows) int { return cmp.Compare(b.Flows, a.Flows) })
	return out
}

func heirsByID(s *backends.Snapshot) map[uint32]heir {
	heirs := map[uint32]heir{}
	for i, service := range s.Services {
		for j, b := range service.Backends {
			heirs[b.ID] = heir{&s.Config.Services[i].Backends[j], b.KeepsFlows}
		}
	}
	return heirs
}

// placesAlike reports whether a flow that no table knows gets the same server on both sides.
func (c *change) placesAlike() bool {
	return c.after.service != nil && covers(c.after.service, c.before.service) && len(c.rehashedBy()) == 0 &&
		maps.Equal(c.before.shares, c.after.shares) && slices.Equal(c.before.pins, c.after.pins)
}

// covers reports whether a has all the ports and protocols of b.
func covers(a, b *config.Service) bool {
	ranges := a.MergedPorts()
	for _, y := range b.AllPorts() {
		if !slices.ContainsFunc(ranges, func(x config.PortRange) bool { return x.First <= y.First && y.Last <= x.Last }) {
			return false
		}
	}
	return !slices.ContainsFunc(b.AllProtocols(), func(p config.Protocol) bool { return !a.Serves(p) })
}

// losses lists the backends of old service i that lose flows, each with all that it has.
func (l *Live) losses(i int, successor *config.Service, heirs map[uint32]heir) (losses []*loss) {
	s, status := &l.Before.Config.Services[i], &l.Status.Services[i]
	for j, b := range l.Before.Services[i].Backends {
		if !b.KeepsFlows || status.Backends[j].Flows == 0 {
			continue // a backend that is down has lost its flows already
		}
		cause, kept := causeOf(s, successor, &s.Backends[j], heirs[b.ID]), (*config.Service)(nil)
		if cause == "" && !covers(successor, s) {
			cause, kept = report.PortsChanged, successor
		}
		if cause == "" && !sameAccess(s, successor) {
			cause, kept = report.Denied, successor
		}
		if cause != "" {
			losses = append(losses, &loss{
				BrokenFlows: report.BrokenFlows{Service: s.Name, Backend: s.Backends[j].Name, Flows: status.Backends[j].Flows, Cause: cause},
				from:        s, kept: kept, overflows: status.Flows.Overflow > 0,
			})
		}
	}
	return losses
}

// causeOf says why a backend loses all its flows, and is empty if it does not.
func causeOf(old, next *config.Service, b *config.Backend, h heir) report.Cause {
	switch {
	case next == nil:
		return report.ServiceRemoved
	case next.VIP != old.VIP || !placement.ShareProtocol(old, next):
		return report.ServiceMoved
	case h.backend == nil:
		return report.BackendRemoved
	case h.backend.Address != b.Address, h.backend.Port != b.Port && old.Forward != config.FullNAT: // whose connections keep their port
		return report.BackendReaddressed
	case !looksAlike(old, next):
		return report.ForwardChanged
	case next.Affinity == config.AffinityPacket:
		return report.AffinityPacket
	case !h.keepsFlows:
		return report.BackendDown
	}
	return ""
}

// looksAlike reports whether a backend sees the same addresses in a flow of either service.
func looksAlike(a, b *config.Service) bool {
	return a.Forward == b.Forward || !a.Forward.Translates() && !b.Forward.Translates()
}
