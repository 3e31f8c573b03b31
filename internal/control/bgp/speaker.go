// Package bgp announces VIPs to routers, through GoBGP. It only connects out, and ignores learned routes.
package bgp

import (
	"cmp"
	"net/netip"
	"slices"

	"go.uber.org/zap"

	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/packet/route"
	"github.com/weir-lb/weir/internal/report"
)

// A speaker has a session for each peer. The zero value has none. It is not safe for concurrent use.
type speaker struct {
	config   config.BGP
	sessions []*session
	// sources are announced like vips, but not counted among them.
	vips, sources []report.VIP
}

// configure closes the sessions whose settings have changed, and opens the new ones. Call announce next.
func (s *speaker) configure(plan Plan, log *zap.Logger) {
	kept := map[settings]*session{}
	for _, old := range s.sessions {
		if slices.Contains(plan.peers, old.settings) {
			kept[old.settings] = old
		} else {
			old.close()
		}
	}
	sameAttributes := slices.Equal(s.config.Communities, plan.config.Communities) && sameMED(s.config.MED, plan.config.MED) &&
		s.config.Weight == plan.config.Weight
	s.config, s.sessions = plan.config, nil
	for i, peer := range plan.peers {
		next := kept[peer]
		if next == nil {
			next = openSession(peer, log.With(zap.String("peer", cmp.Or(peer.peer.Interface, peer.peer.Address.String()))))
		}
		next.setBFD(plan.config.Peers[i].BFD)
		next.outdated = next.outdated || !sameAttributes
		s.sessions = append(s.sessions, next)
	}
}

func sameMED(a, b *uint32) bool { return a == b || a != nil && b != nil && *a == *b }

// announce advertises the vips and sources that have no Reason, and withdraws the rest.
func (s *speaker) announce(vips, sources []report.VIP, network *route.Table) {
	s.vips, s.sources = vips, sources
	for _, session := range s.sessions {
		hop4 := nextHop(network, s.config.NextHops, session.peer, true)
		hop6 := nextHop(network, s.config.NextHops, session.peer, false)
		routes := map[netip.Addr]netip.Addr{}
		for _, vip := range slices.Concat(vips, sources) {
			hop := hop6
			if vip.Address.Is4() {
				hop = hop4
			}
			if vip.Reason == "" && hop.IsValid() {
				routes[vip.Address] = hop
			}
		}
		session.advertise(routes, s.config)
	}
}

// status is nil without peers.
func (s *speaker) status() *report.BGP {
	if len(s.sessions) == 0 {
		return nil
	}
	all := append(append([]report.VIP{}, s.vips...), s.sources...)
	status := &report.BGP{ASN: s.config.ASN, RouterID: s.config.RouterID, VIPs: all[:len(s.vips):len(s.vips)], Sources: all[len(s.vips):]}
	advertised := make([]bool, len(all))
	for _, session := range s.sessions {
		peer, families := session.report()
		for i, vip := range all {
			if session.routes[vip.Address].IsValid() {
				advertised[i] = true
				if slices.Contains(families, familyOf(vip.Address)) {
					if all[i].Announced = true; i < len(s.vips) {
						peer.Announced++
					}
				}
			}
		}
		status.Peers = append(status.Peers, peer)
	}
	for i := range all {
		switch vip := &all[i]; {
		case vip.Announced || vip.Reason != "":
		case advertised[i]:
			vip.Reason = report.NoSession
		default:
			vip.Reason = report.NoNextHop
		}
	}
	return status
}
