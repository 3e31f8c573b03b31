package dataplane

import (
	"slices"
	"sync"

	"github.com/weir-lb/weir/internal/flows"
	"github.com/weir-lb/weir/internal/wire"
)

// A recorder turns flows into records.
type recorder struct {
	scan    flows.Scan
	flows   []flows.Flow // for the way back
	records []flows.Record
	places  []flows.Place

	layout *layout
	known  []knownPlace // by backend id, under layout

	burst   flows.Burst
	packets [flows.BurstSize]uint8
	picker  picker
}

type knownPlace struct {
	vip   *vip // nil until the backend is in places
	index uint32
}

// Scans are frequent, and garbage would stall the lcores.
var recorders = sync.Pool{New: func() any { return new(recorder) }}

func (d *engine) Flows(visit func(places []flows.Place, records []flows.Record) bool) bool {
	return d.walk((*flows.Scan).Walk, visit)
}

func (d *engine) SharedChanges(visit func(places []flows.Place, records []flows.Record) bool) bool {
	return d.walk((*flows.Scan).Changes, visit)
}

type walker func(*flows.Scan, *flows.Store, flows.Millis, func([]flows.Flow) bool) bool

func (d *engine) walk(walk walker, visit func([]flows.Place, []flows.Record) bool) bool {
	r := recorders.Get().(*recorder)
	defer recorders.Put(r)
	r.places, r.layout = r.places[:0], nil
	return walk(&r.scan, d.store, d.now(), func(all []flows.Flow) bool {
		r.record(d.view.Load(), all)
		return visit(r.places, r.records)
	})
}

// record leaves out flows that no packet can reach any more.
func (r *recorder) record(v *view, all []flows.Flow) {
	if r.layout != v.layout {
		r.layout, r.known = v.layout, append(r.known[:0], make([]knownPlace, len(v.layout.members))...)
	}
	r.records = r.records[:0]
	var actual [flows.BurstSize]uint32
	b := &r.burst
	for len(all) > 0 {
		for b.N = 0; b.N < flows.BurstSize && len(all) > 0; all = all[1:] {
			f := &all[0]
			if int(f.Backend) >= len(r.known) || v.rules.Owners[f.Backend] == 0 {
				continue
			}
			p, port, number := r.place(f.Backend), uint16(f.Key.Ports), v.rules.Owners[f.Backend]&^flows.Down
			if p.vip.id != f.Key.VIP || p.vip.service(port) != number {
				continue
			}
			r.records = append(r.records, flows.Record{
				Client: f.Key.Client, ClientPort: uint16(f.Key.Ports >> 16), Port: port, Place: p.index, Traits: f.Traits,
			})
			b.Keys[b.N], b.Services[b.N], r.packets[b.N], actual[b.N] = f.Key, number, uint8(b.N), f.Backend
			b.N++
		}
		r.picker.pick(v, b, r.packets[:b.N])
		for i := range b.N {
			r.records[len(r.records)-b.N+i].Displaced = b.Backends[i] != actual[i]
		}
	}
}

func (r *recorder) place(id uint32) *knownPlace {
	p := &r.known[id]
	if p.vip == nil {
		m := r.layout.members[id]
		protocol := protocolNumber(m.service.Protocol)
		*p = knownPlace{r.layout.directory.vip(wire.AddrOf(m.service.VIP), protocol), uint32(len(r.places))}
		r.places = append(r.places, flows.Place{VIP: m.service.VIP, Protocol: protocol, Service: m.service.Name, Backend: m.backend.Name})
	}
	return p
}

func (d *engine) Restore(places []flows.Place, records []flows.Record) flows.Restored {
	return d.enter(d.store.Restore, new(recorder), places, records) // a whole file's space is not worth keeping
}

func (d *engine) Adopt(places []flows.Place, records []flows.Record) flows.Restored {
	r := recorders.Get().(*recorder)
	defer recorders.Put(r)
	return d.enter(d.store.Adopt, r, places, records)
}

func (d *engine) MarkShared(places []flows.Place, records []flows.Record) {
	r := recorders.Get().(*recorder)
	defer recorders.Put(r)
	r.flows = d.view.Load().resolve(r.flows, places, records)
	d.store.MarkShared(r.flows, d.now())
}

type enterer func([]flows.Flow, uint64, flows.Millis) (flows.Restored, bool)

func (d *engine) enter(enter enterer, space *recorder, places []flows.Place, records []flows.Record) flows.Restored {
	for {
		v := d.view.Load()
		all := v.resolve(space.flows, places, records)
		space.flows = all
		if r, ok := enter(all, v.rules.Removal, d.now()); ok {
			r.Gone += len(records) - len(all)
			return r
		}
	}
}

// resolve leaves out the records whose service or backend is gone.
func (v *view) resolve(space []flows.Flow, places []flows.Place, records []flows.Record) []flows.Flow {
	// A place is nearly always in one service, so the last answer for each is remembered.
	type answer struct {
		vip     *vip
		service uint16
		id      uint32
	}
	answers, services := make([]answer, len(places)), &v.layout.directory
	for i, p := range places {
		answers[i] = answer{vip: services.vip(wire.AddrOf(p.VIP), p.Protocol), id: flows.None}
	}
	all := slices.Grow(space[:0], len(records))
	for _, displaced := range []bool{true, false} {
		for i := range records {
			r := &records[i]
			if r.Displaced != displaced || int(r.Place) >= len(places) {
				continue
			}
			a := &answers[r.Place]
			if number := a.vip.service(r.Port); number != a.service {
				a.service, a.id = number, v.backendNamed(number, places[r.Place].Backend)
			}
			if a.id != flows.None {
				key := flows.Key{Client: r.Client, Ports: uint32(r.ClientPort)<<16 | uint32(r.Port), VIP: a.vip.id}
				all = append(all, flows.Flow{Key: key, Backend: a.id, Traits: r.Traits})
			}
		}
	}
	return all
}

func (v *view) backendNamed(service uint16, name string) uint32 {
	if service == 0 {
		return flows.None
	}
	list := v.snapshot.Config.Services[service-1].Backends
	for i := range list {
		if list[i].Name == name {
			return v.services[service].ids[i+1]
		}
	}
	return flows.None
}

func (d *engine) FlowTotals() flows.Totals { return d.store.Totals() }
