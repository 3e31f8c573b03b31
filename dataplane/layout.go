package dataplane

import (
	"slices"

	"github.com/weir-lb/weir/backends"
	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/packet/wire"
)

// A layout is the part of a view that only a new config changes.
type layout struct {
	directory  directory
	vips       map[wire.Addr]bool // true for those in announced
	members    []member           // by backend id
	natSources map[wire.Addr][]natSource
	announced  []wire.Addr
	// announcement changes whenever announced does.
	announcement int
}

// A member is a backend in its service. It is zero for an unused id.
type member struct {
	service *config.Service
	backend *config.Backend
}

func newLayout(services []config.Service, states []*backends.Service, old *layout) *layout {
	l := &layout{
		directory:    newDirectory(services, &old.directory),
		vips:         map[wire.Addr]bool{},
		natSources:   natSources(services),
		announcement: old.announcement,
	}
	for i := range services {
		s := &services[i]
		vip := wire.AddrOf(s.VIP)
		announced := l.vips[vip]
		if s.Announce == config.AnnounceL2 && !announced {
			announced, l.announced = true, append(l.announced, vip)
		}
		l.vips[vip] = announced
		for j, b := range states[i].Backends {
			if missing := int(b.ID) + 1 - len(l.members); missing > 0 {
				l.members = append(l.members, make([]member, missing)...)
			}
			l.members[b.ID] = member{s, &s.Backends[j]}
		}
	}
	if !slices.Equal(l.announced, old.announced) {
		l.announcement++
	}
	return l
}
