package bgp

import (
	"net/netip"
	"slices"

	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/control/readiness"
	"github.com/weir-lb/weir/internal/report"
)

// selectSources lists the fullnat sources of the VIPs that BGP handles. No other node can take their
// replies, so they stay announced for as long as this node forwards, even while the VIP is withheld.
// So do the retired ones, whose service may be any of these.
func selectSources(verdict *readiness.Verdict) (sources []report.VIP) {
	vips := map[netip.Addr]readiness.VIP{}
	for _, vip := range verdict.VIPs {
		vips[vip.Address] = vip
	}
	listed, services := map[netip.Addr]bool{}, verdict.View.Snapshot().Config.Services
	retired := verdict.View.RetiredSources()
	for i := range services {
		vip := vips[services[i].VIP]
		if vip.Announce != config.AnnounceBGP || services[i].Forward != config.FullNAT {
			continue
		}
		if vip.Answerable() {
			vip.Reason = "" // any other reason is the node's, and so the same for each VIP
		}
		for _, source := range slices.Concat(services[i].Sources(), retired) {
			if !listed[source] {
				listed[source], sources = true, append(sources, report.VIP{Address: source, Reason: vip.Reason})
			}
		}
	}
	return sources
}
