package dataplane

import (
	"testing"

	"github.com/weir-lb/weir/backends"
)

// BenchmarkWeightChange times an override from the call until the lcores' next burst would use it.
func BenchmarkWeightChange(b *testing.B) {
	for name, services := range map[string]int{"backends=1000": 1, "backends=10x1000": 10} {
		b.Run(name, func(b *testing.B) {
			r := newBenchRig(b, benchCase{flows: 10_000, backends: 1000, services: services})
			o := backends.Override{Service: "s0", Backend: r.control.Snapshot().Config.Services[0].Backends[500].Name}
			b.ReportAllocs()
			for b.Loop() {
				o.Weight++
				if err := r.control.Override(o); err != nil {
					b.Fatal(err)
				}
			}
			if got := r.plane.view.Load().services[1].source.Backends[500].Weight; got != o.Weight {
				b.Fatalf("the lcores see weight %g; want %g", got, o.Weight)
			}
		})
	}
}
