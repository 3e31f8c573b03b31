package dataplane

import (
	"github.com/weir-lb/weir/backends"
	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/packet/quiclb"
	"github.com/weir-lb/weir/internal/packet/wire"
)

// configTables are the parts of a view that change only with the config.
type configTables struct {
	services   serviceTable
	vips       map[wire.Addr]bool // true for those in announced; it has the sources too
	members    []member           // by backend id
	access     accessTables
	quic       []*quiclb.Router // by service number; nil if no service has quic
	natSources map[wire.Addr][]natSource
	// fullNAT is nil while there is no source.
	fullNAT *fullNATTables
	nat     natTraits
	// probed has the backend id of each check with via: vip.
	probed map[*backends.Check]uint32
	// announced is those of l2, the VIPs with announce: l2, that are allowed. A nil allowed has them all.
	l2, announced []wire.Addr
	allowed       map[wire.Addr]bool
	// announcedVersion changes whenever announced does.
	announcedVersion int
}

// A member is a backend in its service. It is zero for an unused id.
type member struct {
	service *config.Service
	backend *config.Backend
}

func newConfigTables(services []config.Service, states []*backends.Service, old *configTables) *configTables {
	t := &configTables{
		services:         newServiceTable(services, &old.services),
		vips:             map[wire.Addr]bool{},
		probed:           map[*backends.Check]uint32{},
		announcedVersion: old.announcedVersion,
		allowed:          old.allowed,
	}
	for i := range services {
		s := &services[i]
		vip := wire.AddrOf(s.VIP)
		announced := t.vips[vip]
		if s.Announce == config.AnnounceL2 && !announced {
			announced, t.l2 = true, append(t.l2, vip)
		}
		t.vips[vip] = announced
		for j, b := range states[i].Backends {
			if missing := int(b.ID) + 1 - len(t.members); missing > 0 {
				t.members = append(t.members, make([]member, missing)...)
			}
			t.members[b.ID] = member{s, &s.Backends[j]}
			if b.Check != nil && b.Check.Via == config.ViaVIP {
				t.probed[b.Check] = b.ID
			}
		}
	}
	t.access, t.quic = newAccessTables(services, &t.services, &old.access), newQUICRouters(services, states)
	t.addFullNAT(services, states, old.fullNAT)
	t.selectAnnounced(old)
	return t
}
