package readiness

import (
	"net/netip"
	"slices"

	"github.com/weir-lb/weir/backends"
	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/packet/route"
	"github.com/weir-lb/weir/internal/report"
)

// selectVIPs lists the VIPs, and gives a Reason to each whose backends cannot take traffic.
// It calls hasFlows, which may be costly, only for the VIPs that have nothing but draining backends left.
func selectVIPs(s *backends.Snapshot, reaches, hasFlows func(backend uint32) bool) (vips []VIP) {
	services, announce := map[netip.Addr][]*backends.Service{}, map[netip.Addr]config.Announce{}
	rejecting := map[netip.Addr]bool{}
	for i, c := range s.Config.Services {
		if services[c.VIP] == nil {
			vips = append(vips, VIP{Address: c.VIP})
		}
		if services[c.VIP] == nil || c.Announce != config.AnnounceNone {
			announce[c.VIP] = c.Announce
		}
		services[c.VIP] = append(services[c.VIP], s.Services[i])
		rejecting[c.VIP] = rejecting[c.VIP] || s.Services[i].Rejects(&c) && reachesAny(s.Services[i], reaches)
	}
	for i, vip := range vips {
		vips[i].Announce, vips[i].Reason = announce[vip.Address], withholdReason(services[vip.Address], reaches, hasFlows)
		if vips[i].Reason == report.NoBackend && rejecting[vip.Address] {
			vips[i].Reason = "" // clients must reach weir to be rejected
		}
	}
	return vips
}

// reachesAny tells a failed service from a node that is cut off, which must leave the clients to other nodes.
func reachesAny(s *backends.Service, reaches func(uint32) bool) bool {
	return slices.ContainsFunc(s.Backends, func(b backends.Backend) bool { return b.Weight > 0 && reaches(b.ID) })
}

// subnetIsDown reports whether some ports are on the VIP's subnet, and none of them has a link.
func subnetIsDown(routes *route.Table, vip netip.Addr) (down bool) {
	for _, p := range routes.Ports {
		if slices.ContainsFunc(p.Addresses, func(subnet netip.Prefix) bool { return subnet.Contains(vip) }) {
			if down = p.Down; !down {
				break
			}
		}
	}
	return down
}

func withholdReason(services []*backends.Service, reaches, hasFlows func(uint32) bool) report.Withheld {
	var draining []uint32
	for _, s := range services {
		for _, b := range s.Backends {
			switch {
			case !reaches(b.ID):
			case b.Share > 0:
				return ""
			case b.KeepsFlows:
				draining = append(draining, b.ID)
			}
		}
	}
	for _, id := range draining {
		if hasFlows(id) {
			return ""
		}
	}
	for _, s := range services {
		for _, b := range s.Backends {
			if b.Weight > 0 {
				return report.NoBackend
			}
		}
	}
	return report.Drained
}
