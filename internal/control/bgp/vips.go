package bgp

import (
	"net/netip"

	"github.com/weir-lb/weir/backends"
	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/report"
)

// selectVIPs lists the VIPs with announce: bgp, and gives a Reason to each that cannot take traffic.
// It calls hasFlows, which may be costly, only for the VIPs that have nothing but draining backends left.
func selectVIPs(s *backends.Snapshot, reaches, hasFlows func(backend uint32) bool) (vips []report.VIP) {
	services := map[netip.Addr][]*backends.Service{}
	for i, c := range s.Config.Services {
		services[c.VIP] = append(services[c.VIP], s.Services[i])
	}
	for _, c := range s.Config.Services {
		if c.Announce == config.AnnounceBGP && services[c.VIP] != nil {
			vips = append(vips, report.VIP{Address: c.VIP, Reason: withholdReason(services[c.VIP], reaches, hasFlows)})
			delete(services, c.VIP)
		}
	}
	return vips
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
