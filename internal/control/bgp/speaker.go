// Package bgp tells routers of VIPs, through GoBGP. It only connects out, and uses no route that it hears of.
package bgp

import (
	"net/netip"
	"slices"

	"go.uber.org/zap"

	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/packet/route"
	"github.com/weir-lb/weir/internal/report"
)

// A Speaker has a session for each peer. The zero value has none. It is not safe for concurrent use.
type Speaker struct {
	config   config.BGP
	sessions []*session
	vips     []report.VIP
}

// Configure ends the sessions that differ in plan and starts the new ones. Call Announce next.
func (s *Speaker) Configure(plan Plan, log *zap.Logger) {
	kept := map[settings]*session{}
	for _, old := range s.sessions {
		if slices.Contains(plan.peers, old.settings) {
			kept[old.settings] = old
		} else {
			old.close()
		}
	}
	sameAttributes := slices.Equal(s.config.Communities, plan.config.Communities) && sameMED(s.config.MED, plan.config.MED)
	s.config, s.sessions = plan.config, nil
	for _, peer := range plan.peers {
		next := kept[peer]
		if next == nil {
			next = openSession(peer, log.With(zap.Stringer("peer", peer.peer.Address)))
		}
		next.outdated = next.outdated || !sameAttributes
		s.sessions = append(s.sessions, next)
	}
}

func sameMED(a, b *uint32) bool { return a == b || a != nil && b != nil && *a == *b }

// Announce offers the peers those of vips that have no Reason, and withdraws all else.
func (s *Speaker) Announce(vips []report.VIP, network *route.Table) {
	s.vips = vips
	for _, session := range s.sessions {
		hop4 := nextHop(network, s.config.NextHops, session.peer, true)
		hop6 := nextHop(network, s.config.NextHops, session.peer, false)
		routes := map[netip.Addr]netip.Addr{}
		for _, vip := range vips {
			hop := hop6
			if vip.Address.Is4() {
				hop = hop4
			}
			if vip.Reason == "" && hop.IsValid() {
				routes[vip.Address] = hop
			}
		}
		session.offer(routes, s.config)
	}
}

// Status is nil without peers.
func (s *Speaker) Status() *report.BGP {
	if len(s.sessions) == 0 {
		return nil
	}
	status := &report.BGP{ASN: s.config.ASN, RouterID: s.config.RouterID, VIPs: append([]report.VIP{}, s.vips...)}
	offered := make([]bool, len(s.vips))
	for _, session := range s.sessions {
		peer, families := session.state.report()
		peer.Address, peer.ASN = session.peer.Address, session.peer.ASN
		for i, vip := range s.vips {
			if session.routes[vip.Address].IsValid() {
				offered[i] = true
				if slices.Contains(families, familyOf(vip.Address)) {
					status.VIPs[i].Announced = true
					peer.Announced++
				}
			}
		}
		status.Peers = append(status.Peers, peer)
	}
	for i := range status.VIPs {
		switch vip := &status.VIPs[i]; {
		case vip.Announced || vip.Reason != "":
		case offered[i]:
			vip.Reason = report.NoSession
		default:
			vip.Reason = report.NoNextHop
		}
	}
	return status
}
