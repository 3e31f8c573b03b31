package dataplane

import (
	"slices"

	"github.com/weir-lb/weir/backends"
	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/packet/wire"
)

// configTables are the parts of a view that change only with the config.
type configTables struct {
	services   serviceTable
	vips       map[wire.Addr]bool // true for those in announced
	members    []member           // by backend id
	natSources map[wire.Addr][]natSource
	announced  []wire.Addr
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
		natSources:       natSources(services),
		announcedVersion: old.announcedVersion,
	}
	for i := range services {
		s := &services[i]
		vip := wire.AddrOf(s.VIP)
		announced := t.vips[vip]
		if s.Announce == config.AnnounceL2 && !announced {
			announced, t.announced = true, append(t.announced, vip)
		}
		t.vips[vip] = announced
		for j, b := range states[i].Backends {
			if missing := int(b.ID) + 1 - len(t.members); missing > 0 {
				t.members = append(t.members, make([]member, missing)...)
			}
			t.members[b.ID] = member{s, &s.Backends[j]}
		}
	}
	if !slices.Equal(t.announced, old.announced) {
		t.announcedVersion++
	}
	return t
}
