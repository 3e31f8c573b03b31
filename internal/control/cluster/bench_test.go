package cluster

import (
	"net/netip"
	"runtime"
	"syscall"
	"testing"
	"time"

	"github.com/weir-lb/weir/internal/packet/flows"
	"github.com/weir-lb/weir/internal/packet/wire"
)

func cpuTime(b *testing.B) time.Duration {
	var usage syscall.Rusage
	check(b, syscall.Getrusage(syscall.RUSAGE_SELF, &usage))
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}

// BenchmarkShare times a change that displaces a million flows, from the command until a second
// node has them all. Both nodes are in this process. The server's CPU time is that of its whole run.
func BenchmarkShare(b *testing.B) {
	const n = 1_000_000
	records := make([]flows.Record, n)
	for i := range records {
		client := netip.AddrFrom4([4]byte{203, 0, 113, byte(i)})
		records[i] = flows.Record{Client: wire.AddrOf(client), ClientPort: uint16(i >> 8), Port: 80}
	}
	var nodes, servers time.Duration
	var stored, allocated uint64
	for range b.N {
		b.StopTimer()
		s, text := newServer(b, ""), document("a", "b")+"flows: {capacity: 2000000}\n"
		one := s.prepare("one", text, saved("b", 0))
		one.Plane.Restore([]flows.Place{{VIP: vip, Protocol: wire.TCP, Backend: "a"}}, records)
		one.join()
		two := s.node("two", text)
		await(b, "the nodes have settled", func() bool { return one.left("b").Incomplete == "" })
		if sent := one.Status().Sent; sent != 0 {
			b.Fatalf("%d records were sent before the change", sent)
		}
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		nodes -= cpuTime(b)
		b.StartTimer()
		one.drain("a") // with b drained too, HRW places no flow where it is
		await(b, "two has the flows", func() bool { return two.Status().Received >= n })
		b.StopTimer()
		nodes += cpuTime(b)
		runtime.ReadMemStats(&after)
		allocated += after.TotalAlloc - before.TotalAlloc
		if got := two.Plane.FlowTotals().Established; got != n {
			b.Fatalf("two has %d flows", got)
		}
		stream, err := s.client().Stream(b.Context(), one.streamName())
		check(b, err)
		stored += stream.CachedInfo().State.Bytes
		one.stop()
		two.stop()
		process := s.process
		s.stop()
		servers += process.ProcessState.UserTime() + process.ProcessState.SystemTime()
	}
	runs := float64(b.N)
	b.ReportMetric(float64(stored)/runs/1e6, "stream-MB")
	b.ReportMetric(float64(allocated)/runs/1e6, "garbage-MB")
	b.ReportMetric(nodes.Seconds()/runs, "nodes-cpu-s")
	b.ReportMetric(servers.Seconds()/runs, "nats-cpu-s")
}
