package dataplane

import (
	"slices"

	"github.com/weir-lb/weir/internal/packet/flows"
	"github.com/weir-lb/weir/internal/packet/placement"
	"github.com/weir-lb/weir/internal/packet/wire"
)

func (d *engine) Restore(places []flows.Place, records []flows.Record) flows.Restored {
	return d.insertRecords(d.store.Restore, new(recorder), places, records) // its buffers grow too large to pool
}

func (d *engine) Adopt(places []flows.Place, records []flows.Record) flows.Restored {
	r := recorders.Get().(*recorder)
	defer recorders.Put(r)
	return d.insertRecords(d.store.Adopt, r, places, records)
}

func (d *engine) AdoptCloses(places []flows.Place, records []flows.Record) flows.Restored {
	r := recorders.Get().(*recorder)
	defer recorders.Put(r)
	return d.insertRecords(d.store.AdoptCloses, r, places, records)
}

func (d *engine) MarkShared(places []flows.Place, records []flows.Record) {
	r := recorders.Get().(*recorder)
	defer recorders.Put(r)
	r.flows = d.view.Load().resolve(r.flows, places, records)
	d.store.MarkShared(r.flows, d.now())
}

type insertFunc func([]flows.Flow, uint64, flows.Millis) (flows.Restored, bool)

func (d *engine) insertRecords(insert insertFunc, scratch *recorder, places []flows.Place, records []flows.Record) flows.Restored {
	for {
		v := d.view.Load()
		all := v.resolve(scratch.flows, places, records)
		scratch.flows = all
		if r, ok := insert(all, v.rules.Removal, d.now()); ok {
			r.Gone += len(records) - len(all)
			return r
		}
	}
}

// resolve turns records into flows, displaced ones first. It skips those whose service or backend is gone.
func (v *view) resolve(scratch []flows.Flow, places []flows.Place, records []flows.Record) []flows.Flow {
	// A place is nearly always in one service, so the last answer for each is remembered.
	type answer struct {
		vip     *vip
		service uint16
		id      uint32
	}
	answers, services := make([]answer, len(places)), &v.tables.services
	for i, p := range places {
		answers[i] = answer{vip: services.vip(wire.AddrOf(p.VIP), p.Protocol), id: flows.None}
	}
	all := slices.Grow(scratch[:0], len(records))
	for _, displaced := range []bool{true, false} {
		for i := range records {
			r := &records[i]
			if r.Displaced != displaced || int(r.Place) >= len(places) {
				continue
			}
			a := &answers[r.Place]
			if number := a.vip.service(r.Port); number != a.service {
				a.service, a.id = number, v.backendAt(number, &places[r.Place])
			}
			if a.id != flows.None {
				key := a.vip.key(r.Client, r.ClientPort, r.Port)
				if r.Persistence {
					key = v.services[a.service].ClientKey(&key)
				}
				all = append(all, flows.Flow{Key: key, Backend: a.id, Traits: r.Traits})
			}
		}
	}
	return all
}

func (v *view) backendAt(service uint16, p *flows.Place) uint32 {
	if service == 0 || int(service) == len(v.services) { // the VIP may have become a fullnat source
		return flows.None
	}
	s := v.services[service]
	return s.ids[placement.FindBackend(s.config.Backends, p.Backend, p.Server)+1]
}
