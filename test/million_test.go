package test

import (
	"maps"
	"math"
	"os"
	"slices"
	"testing"
	"time"

	"github.com/weir-lb/weir/test/lab"
)

const (
	million = 1_000_000
	// probes are new flows. A share measured on this many has a standard error below 0.08 points.
	probes = 400_000
)

var (
	firstWeights = lab.Weights{"a": 50, "b": 30, "c": 20, "d": 20, "e": 10, "f": 10, "g": 5, "h": 1}
	changes      = []struct {
		backend string
		weight  float64
	}{{"a", 60}, {"b", 15}, {"h", 40}, {"c", 0}, {"i", 25}, {"e", 10.5}, {"a", 5}, {"c", 35}, {"d", 0}, {"g", 50}}
)

// placements lists the backend of each packet in a replay's output, and deletes that.
func placements(t *testing.T, path string) (p lab.Placement) {
	t.Helper()
	scan(t, path, func(sent packet) { p = append(p, sent.backend()) })
	check(t, os.Remove(path))
	return p
}

func TestMillionFlowsThroughTenChanges(t *testing.T) {
	if testing.Short() {
		t.Skip("slow")
	}
	weights := []lab.Weights{firstWeights}
	for i, c := range changes {
		weights = append(weights, maps.Clone(weights[i]))
		weights[i+1][c.backend] = c.weight
	}
	fresh := placeProbes(t, weights)
	for i, c := range changes {
		moved, strays := fresh[i].Moved(fresh[i+1], c.backend)
		minimum := weights[i].MinimumMoved(weights[i+1])
		t.Logf("%s %4g -> %4g: %6.3f%% of new flows moved, the minimum is %6.3f%%",
			c.backend, weights[i][c.backend], c.weight, 100*moved, 100*minimum)
		if math.Abs(moved-minimum) > 0.002 || strays > 0 {
			t.Errorf("change %d is not minimal; %d flows moved between other backends", i+1, strays)
		}
	}
	holdMillion(t, weights, fresh)
}

// placeProbes shows the same new flows to a fresh weir for each set of weights.
func placeProbes(t *testing.T, weights []lab.Weights) (fresh []lab.Placement) {
	r := record(t)
	r.each(million, probes, syn)
	for _, w := range weights {
		_, out := replay(t, configFile(t, w), r.save())
		p := placements(t, out)
		if len(p) != probes {
			t.Fatalf("%d of %d new flows were forwarded", len(p), probes)
		}
		fresh = append(fresh, p)
	}
	return fresh
}

// recordMillion establishes a million flows. After each change a tenth of them sends
// and a tenth of the probes starts; after the last, all of the million send again.
func recordMillion(t *testing.T, weights []lab.Weights) (r *recording, reloads []string) {
	r = record(t)
	for first := 0; first < million; first += 1000 {
		r.each(first, 1000, syn)
		r.each(first, 1000, ack)
	}
	r.pause(5 * time.Second)
	old, young := million/len(changes), probes/len(changes)
	for i := range changes {
		reloads = append(reloads, reloadFlag(r.packets, configFile(t, weights[i+1])))
		r.each(i*old, old, ack)
		r.each(million+i*young, young, syn)
	}
	r.each(0, million, ack)
	return r, reloads
}

func holdMillion(t *testing.T, weights []lab.Weights, fresh []lab.Placement) {
	r, reloads := recordMillion(t, weights)
	status, out := replay(t, configFile(t, weights[0]), r.save(), reloads...)
	first := make(lab.Placement, million+probes)
	sent, moved := 0, 0
	scan(t, out, func(p packet) {
		sent++
		if home := &first[p.flow()]; *home == "" {
			*home = p.backend()
		} else if *home != p.backend() {
			moved++
		}
	})
	t.Logf("%d flows, %d packets, %d sent astray; %d established, %d failed inserts; lookups %+v",
		len(first), sent, moved, status.Flows.Established, status.Flows.FailedInserts, status.Lookups)
	if sent != r.packets || moved != 0 {
		t.Errorf("want all %d packets forwarded and none astray; drops %v", r.packets, status.Drops)
	}
	if status.Flows.Established != million || status.Lookups.EFD < 2*million {
		t.Error("the EFD table should hold the million and answer for all their packets since the first change")
	}
	young := probes / len(changes)
	for i := range changes {
		if !slices.Equal(first[million+i*young:][:young], fresh[i+1][i*young:][:young]) {
			t.Errorf("after change %d new flows do not go where a fresh weir sends them", i+1)
		}
	}
}
