package dataplane

import (
	"slices"

	"github.com/weir-lb/weir/internal/packet/flows"
	"github.com/weir-lb/weir/internal/packet/wire"
)

// A hostAnnouncer announces the host's own addresses once a port's MAC has changed. By default Linux
// does not, and routers would send the VIPs' traffic to the old MAC until their entries expire.
type hostAnnouncer struct {
	moved  bool
	rounds int
	began  flows.Millis
}

// restartIfChanged also follows links and addresses, which come after the MAC on a new interface.
func (a *hostAnnouncer) restartIfChanged(old, v *view) {
	if old == nil || old.routes == v.routes || len(old.ports) != len(v.ports) {
		return
	}
	for i := range v.ports {
		p, q := &old.ports[i], &v.ports[i]
		a.moved = a.moved || p.MAC != q.MAC
		if p.MAC != q.MAC || p.Down != q.Down || !slices.Equal(p.Addresses, q.Addresses) {
			a.restart()
		}
	}
}

func (a *hostAnnouncer) restart() {
	if a.moved {
		a.rounds = announceRounds
	}
}

func (l *lcore) announceHost() {
	a := &l.hostAnnouncer
	if a.rounds == 0 || a.rounds < announceRounds && l.now.Since(a.began) < announcePause {
		return
	}
	a.rounds, a.began = a.rounds-1, l.now
	for i := range l.view.ports {
		if p := &l.view.ports[i]; !p.Down {
			for _, address := range p.Addresses {
				request := wire.Announcement(wire.AddrOf(address.Addr()))
				l.sendNeighborReply(i, &request)
			}
		}
	}
}
