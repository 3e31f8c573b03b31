package health

import (
	"context"
	"net"
	"net/http"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/weir-lb/weir/backends"
	"github.com/weir-lb/weir/config"
)

func cpuTime(b *testing.B) time.Duration {
	var usage unix.Rusage
	if err := unix.Getrusage(unix.RUSAGE_SELF, &usage); err != nil {
		b.Fatal(err)
	}
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}

// An operation is one interval of 10,000 real checks. The figures include the server's work.
func BenchmarkTenThousandBackends(b *testing.B) {
	const n = 10_000
	for _, kind := range []config.CheckType{config.CheckTCP, config.CheckHTTP} {
		b.Run(string(kind), func(b *testing.B) {
			l := listen(b, "127.0.0.1:0")
			go func() {
				if kind == config.CheckHTTP {
					_ = http.Serve(l, http.HandlerFunc(func(http.ResponseWriter, *http.Request) {}))
				}
				for conn, err := l.Accept(); err == nil; conn, err = l.Accept() {
					conn.Close()
				}
			}()
			var probes atomic.Int64
			counted := func(ctx context.Context, d dialer, c *backends.Check) error {
				probes.Add(1)
				return probe(ctx, d, c)
			}
			control, _ := schedule(b, fleet(n, kind, uint16(l.Addr().(*net.TCPAddr).Port)), &scheduler{limit: probeLimit(), probe: counted})
			for deadline := time.Now().Add(time.Minute); count(control.Snapshot(), backends.Up) < n; time.Sleep(50 * time.Millisecond) {
				if time.Now().After(deadline) {
					b.Fatal("the backends did not all come up")
				}
			}
			version, cpu := control.Snapshot().Version, cpuTime(b)
			probes.Store(0)
			b.ReportAllocs()
			for b.Loop() {
				time.Sleep(interval)
			}
			b.ReportMetric(float64(cpuTime(b)-cpu)/float64(probes.Load()), "cpu-ns/probe")
			b.ReportMetric(float64(probes.Load())/b.Elapsed().Seconds(), "probes/s")
			b.ReportMetric(float64(version), "snapshots-to-start")
			b.ReportMetric(float64(control.Snapshot().Version-version), "snapshots-after")
		})
	}
}
