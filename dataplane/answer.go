package dataplane

import (
	"maps"
	"net/netip"
	"slices"

	"github.com/weir-lb/weir/internal/packet/wire"
)

func (d *engine) AnswerFor(vips []netip.Addr) {
	d.mu.Lock()
	defer d.mu.Unlock()
	allowed := map[wire.Addr]bool{}
	for _, vip := range vips {
		allowed[wire.AddrOf(vip)] = true
	}
	v := *d.view.Load()
	old, tables := v.tables, *v.tables
	if old.allowed != nil && maps.Equal(allowed, old.allowed) {
		return
	}
	tables.vips, tables.allowed = maps.Clone(old.vips), allowed
	tables.selectAnnounced(old)
	v.tables = &tables
	d.view.Store(&v)
}

func (d *engine) AnnounceAgain() {
	d.mu.Lock()
	defer d.mu.Unlock()
	v := *d.view.Load()
	tables := *v.tables
	tables.announcedVersion++
	v.tables = &tables
	d.view.Store(&v)
}

// selectAnnounced works out which of the L2 VIPs this node answers for.
func (t *configTables) selectAnnounced(old *configTables) {
	t.announced = nil
	for _, vip := range t.l2 {
		if t.vips[vip] = t.allowed == nil || t.allowed[vip]; t.vips[vip] {
			t.announced = append(t.announced, vip)
		}
	}
	if t.fullNAT != nil { // each node has its own, so no election decides
		t.announced = append(t.announced, t.fullNAT.sources...)
	}
	if !slices.Equal(t.announced, old.announced) {
		t.announcedVersion++
	}
}
