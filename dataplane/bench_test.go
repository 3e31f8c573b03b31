package dataplane

import (
	"fmt"
	"testing"

	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/packet/simd/simdtest"
	"github.com/weir-lb/weir/internal/packet/wire"
)

// benchEstablished times packets of established flows, in uniformly random order.
func benchEstablished(b *testing.B, name string, c benchCase) {
	b.Run(name, func(b *testing.B) {
		r := newBenchRig(b, c)
		r.establish(b)
		r.run(4 * c.flows) // so that most flows are marked, as they are for most of a period
		simdtest.EachBench(b, r.measure)
	})
}

func BenchmarkPipeline(b *testing.B) {
	for _, flows := range []int{10_000, 100_000, 1_000_000, 8_000_000, 32_000_000} {
		benchEstablished(b, fmt.Sprintf("ipv4/flows=%d", flows), benchCase{flows: flows})
		benchEstablished(b, fmt.Sprintf("ipv6/flows=%d", flows), benchCase{flows: flows, ipv6: true})
	}
}

func BenchmarkServices(b *testing.B) {
	for _, n := range []int{1, 64, 4096} {
		benchEstablished(b, fmt.Sprintf("services=%d", n), benchCase{flows: 10_000, services: n})
	}
}

// BenchmarkFlood times SYNs that each start a flow, beside a table of established ones.
func BenchmarkFlood(b *testing.B) {
	for _, n := range []int{100, 1000} {
		b.Run(fmt.Sprintf("backends=%d", n), func(b *testing.B) {
			r := newBenchRig(b, benchCase{flows: 1_000_000, backends: n})
			r.establish(b)
			q := r.queues[0]
			q.first, q.among, q.flags = uint64(r.flows), 1<<39, wire.SYN
			r.run(1_000_000)
			simdtest.EachBench(b, r.measure)
		})
	}
}

// BenchmarkNAT times requests beside ipip's, on a port that has a table of direct connections.
func BenchmarkNAT(b *testing.B) {
	for _, udp := range []bool{false, true} {
		for _, forward := range []config.Forward{config.IPIP, config.NAT} {
			c := benchCase{flows: 100_000, forward: forward, udp: udp}
			benchEstablished(b, fmt.Sprintf("%s/%s", c.protocol(), forward), c)
		}
	}
}
