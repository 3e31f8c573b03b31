package dataplane

import (
	"sync"

	"github.com/weir-lb/weir/internal/packet/flows"
	"github.com/weir-lb/weir/internal/packet/placement"
	"github.com/weir-lb/weir/internal/packet/wire"
)

// A recorder turns flows into records.
type recorder struct {
	scan    flows.Scan
	flows   []flows.Flow // scratch space for turning records into flows
	records []flows.Record
	places  []flows.Place

	tables *configTables
	known  []knownPlace // by backend id and protocol, valid for tables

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

func (d *engine) ReportCloses() { d.store.ReportCloses() }

func (d *engine) Closes(visit func(places []flows.Place, records []flows.Record) bool) bool {
	return d.walk((*flows.Scan).Closes, visit)
}

type walkFunc func(*flows.Scan, *flows.Store, flows.Millis, func([]flows.Flow) bool) bool

func (d *engine) walk(walk walkFunc, visit func([]flows.Place, []flows.Record) bool) bool {
	r := recorders.Get().(*recorder)
	defer recorders.Put(r)
	r.places, r.tables = r.places[:0], nil
	return walk(&r.scan, d.store, d.now(), func(all []flows.Flow) bool {
		r.record(d.view.Load(), all)
		return visit(r.places, r.records)
	})
}

// record leaves out flows that no packet can reach any more.
func (r *recorder) record(v *view, all []flows.Flow) {
	if r.tables != v.tables {
		r.tables, r.known = v.tables, append(r.known[:0], make([]knownPlace, 2*len(v.tables.members))...)
	}
	r.records = r.records[:0]
	var actual [flows.BurstSize]uint32
	b := &r.burst
	for len(all) > 0 {
		for b.N = 0; b.N < flows.BurstSize && len(all) > 0; all = all[1:] {
			f := &all[0]
			if int(f.Backend) >= len(v.tables.members) || v.rules.Owners[f.Backend] == 0 {
				continue
			}
			p, port, number := r.place(f.Backend, protocolOf(&f.Key)), uint16(f.Key.Ports), v.rules.Owners[f.Backend]&^flows.Down
			if p.vip.id != f.Key.FlowKey().VIP || p.vip.service(port) != number || v.services[number].Stateless ||
				v.isFullNAT(int(f.Backend)) && !f.Key.IsClient() {
				continue
			}
			r.records = append(r.records, flows.Record{
				Client: f.Key.Client, ClientPort: uint16(f.Key.Ports >> 16), Port: port, Place: p.index, Traits: f.Traits,
				Persistence: f.Key.IsClient(),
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

func (r *recorder) place(id uint32, protocol uint8) *knownPlace {
	p := &r.known[2*id+flows.ProtocolBit(protocol)]
	if p.vip == nil {
		m := r.tables.members[id]
		*p = knownPlace{r.tables.services.vip(wire.AddrOf(m.service.VIP), protocol), uint32(len(r.places))}
		r.places = append(r.places, flows.Place{
			VIP: m.service.VIP, Protocol: protocol, Service: m.service.Name, Backend: m.backend.Name, Server: placement.Server(m.backend),
		})
	}
	return p
}

func (d *engine) OldWeights() (services []string) {
	v, now := d.view.Load(), d.now()
	for i := range v.snapshot.Config.Services {
		if d.store.UsesOldWeights(v.rules.Services[i+1], &v.rules, now) {
			services = append(services, v.snapshot.Config.Services[i].Name)
		}
	}
	return services
}

func (d *engine) FlowTotals() flows.Totals { return d.store.Totals() }
