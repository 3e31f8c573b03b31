package dataplane

import (
	"slices"

	"github.com/weir-lb/weir/internal/packet/flows"
	"github.com/weir-lb/weir/internal/packet/route"
	"github.com/weir-lb/weir/internal/packet/wire"
)

// An announcer sends gratuitous ARP or unsolicited neighbour advertisements for the VIPs with
// announce: l2. It sends several rounds, because frames get lost.
type announcer struct {
	rounds, next int
	began        flows.Millis // when this round began
}

const (
	announceRounds              = 3
	announcePause  flows.Millis = 1000
)

// restartIfChanged starts the rounds again if the VIPs or a link changed.
func (a *announcer) restartIfChanged(old, v *view) {
	sameLink := func(p, q port) bool { return p.MAC == q.MAC && p.Down == q.Down }
	if old == nil || old.tables.announcedVersion != v.tables.announcedVersion || !slices.EqualFunc(old.ports, v.ports, sameLink) {
		*a = announcer{rounds: announceRounds}
	}
}

// announce sends the next announcement, if one is due.
func (l *lcore) announce() {
	a, vips := &l.announcer, l.view.tables.announced
	if a.rounds == 0 || len(vips) == 0 || a.next == 0 && a.rounds < announceRounds && l.now.Since(a.began) < announcePause {
		return
	}
	if a.next == 0 {
		a.began = l.now
	}
	vip := vips[a.next]
	request := wire.Announcement(vip)
	onSubnet := func(p port) bool { return hasSubnet(&p.Port, vip) }
	everywhere := !slices.ContainsFunc(l.view.ports, onSubnet)
	for i, p := range l.view.ports {
		if (everywhere || onSubnet(p)) && l.view.announcesOn(i, vip) {
			l.sendNeighborReply(i, &request)
		}
	}
	if a.next++; a.next == len(vips) {
		a.next, a.rounds = 0, a.rounds-1
	}
}

func hasSubnet(p *route.Port, addr wire.Addr) bool {
	for _, subnet := range p.Addresses {
		if subnet.Contains(addr.IP()) {
			return true
		}
	}
	return false
}
