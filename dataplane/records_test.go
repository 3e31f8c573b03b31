package dataplane_test

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/weir-lb/weir/internal/packet/flows"
	"github.com/weir-lb/weir/internal/report"
)

func (r *rig) records() (places []flows.Place, records []flows.Record) {
	r.plane.Flows(func(p []flows.Place, some []flows.Record) bool {
		places, records = slices.Clone(p), append(records, some...)
		return true
	})
	return places, records
}

func TestRecordsCarryFlowsToAnotherDataplane(t *testing.T) {
	for _, f := range families {
		for protocol, in := range map[string]packet{"tcp": f.tcp(), "udp": f.udp()} {
			old, all := newRig(t, setup{services: pool(f, protocol, "", 1, 1, 1)}), manyFlows(in, 600)
			first := old.place(all)
			old.place(all[:300])
			old.wait(3 * time.Second)
			old.place(all)
			old.reload(pool(f, protocol, "", 0, 1, 1))
			places, records := old.records()
			for _, r := range records {
				if name := places[r.Place].Backend; r.Displaced != (name == "b0") {
					t.Fatalf("record %+v of %s", r, name)
				}
			}

			// Another service comes first and takes the ids, and b2 is gone.
			next := newRig(t, setup{services: otherFirst + pool(f, protocol, "", 0, 1)})
			var want flows.Restored
			for i := range first {
				if first[i] == 2 {
					first[i], want.Gone = 1, want.Gone+1
				} else {
					want.Entered++
				}
			}
			if got := next.plane.Restore(places, records); got != want {
				t.Errorf("restored %+v, want %+v", got, want)
			}
			wantPicks(t, next.place(all), first)
		}
	}
}

func (r *rig) lookupAll(all []packet, why string) (picks, backups []int) {
	r.t.Helper()
	for _, p := range all {
		l := r.plane.Lookup(report.Tuple{Protocol: "tcp", Client: p.src, VIP: p.dst})
		var pick, backup int
		if _, err := fmt.Sscanf(l.Backend+" "+l.Backup, "b%d b%d", &pick, &backup); err != nil || l.Why != why || l.Drop != "" {
			r.t.Fatalf("lookup %+v, want %s", l, why)
		}
		picks, backups = append(picks, pick), append(backups, backup)
	}
	return picks, backups
}

func TestLookupAgreesWithPackets(t *testing.T) {
	for _, f := range families {
		r, all := newRig(t, setup{services: pool(f, "tcp", "", 1, 2, 3)}), manyFlows(f.tcp(), 200)
		foretold, _ := r.lookupAll(all, "hrw")
		wantPicks(t, r.place(all), foretold)
		r.place(all)
		r.reload(pool(f, "tcp", "", 3, 2, 1))
		picks, _ := r.lookupAll(all, "recent")
		wantPicks(t, picks, foretold)
		r.wait(3 * time.Second)
		picks, backups := r.lookupAll(all, "efd")
		wantPicks(t, picks, foretold)

		r.reload(pool(f, "tcp", "", 3, 2))
		for i := range picks {
			if picks[i] == 2 {
				picks[i] = backups[i]
			}
		}
		wantPicks(t, r.place(all), picks)
	}
}

func TestLookupExplainsPinsAndDrops(t *testing.T) {
	in := ipv4.tcp()
	pins := fmt.Sprintf("pins: [{source: %s/32, backend: b0}, {source: 0.0.0.0/0, backend: b1}],", in.src.Addr())
	r := newRig(t, setup{services: pool(ipv4, "tcp", pins, 1, 1, 1000)})
	if picks, backups := r.lookupAll([]packet{in}, "pin"); picks[0] != 0 || backups[0] != 1 {
		t.Errorf("backend %d, backup %d", picks[0], backups[0])
	}
	r.reload(pool(ipv4, "tcp", "", 0, 0))
	if l := r.plane.Lookup(report.Tuple{Protocol: "tcp", Client: in.src, VIP: in.dst}); l.Drop != "no_backend" || l.Backend+l.Why != "" {
		t.Errorf("lookup %+v", l)
	}
}
