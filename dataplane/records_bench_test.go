package dataplane_test

import (
	"net/netip"
	"testing"

	"github.com/weir-lb/weir/backends"
	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/dataplane"
	"github.com/weir-lb/weir/internal/control/state"
	"github.com/weir-lb/weir/internal/packet/flows"
	"github.com/weir-lb/weir/internal/packet/wire"
)

// BenchmarkSave writes a million flows to disk, as after a change.
func BenchmarkSave(b *testing.B) {
	check := func(err error) {
		if err != nil {
			b.Fatal(err)
		}
	}
	cfg, err := config.Parse("test", []byte("ports: [{interface: eth1}]\nservices:\n"+pool(ipv4, "tcp", "", 1, 2, 3, 4)))
	check(err)
	plane, err := dataplane.New(dataplane.Options{Flows: cfg.Flows, Lcores: []int{-1}})
	check(err)
	defer plane.Close()
	control, err := backends.Start(cfg, backends.Options{Dataplane: plane})
	check(err)
	defer control.Stop()
	dir, err := state.Open(b.TempDir())
	check(err)
	defer dir.Close()

	records := make([]flows.Record, 1_000_000)
	for i := range records {
		client := netip.AddrFrom4([4]byte{203, 0, 113, byte(i)})
		records[i] = flows.Record{Client: wire.AddrOf(client), ClientPort: uint16(i >> 8), Port: 80}
	}
	if r := plane.Restore([]flows.Place{{VIP: ipv4.vip, Protocol: wire.TCP, Backend: "b0"}}, records); r.Entered != len(records) {
		b.Fatalf("restored %+v", r)
	}
	save := func() {
		size, err := dir.SaveFlows(plane.Flows, state.Lasting)
		check(err)
		b.SetBytes(size)
	}
	save() // makes the buffers that later saves reuse
	b.ReportAllocs()
	for b.Loop() {
		save()
	}
}
