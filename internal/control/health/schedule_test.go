package health

import (
	"context"
	"fmt"
	"net/netip"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"go.uber.org/zap"
	"go.uber.org/zap/zaptest/observer"
	"golang.org/x/sys/unix"

	"github.com/weir-lb/weir/backends"
	"github.com/weir-lb/weir/config"
)

type noDataplane struct{}

func (noDataplane) Publish(*backends.Snapshot) {}
func (noDataplane) Purged() uint64             { return 0 }

const interval = 2 * time.Second

// fleet has n backends on loopback, 1,000 to a service, with the default timings.
func fleet(n int, kind config.CheckType, port uint16) *config.Config {
	cfg := &config.Config{}
	for i := range n {
		if i%1000 == 0 {
			cfg.Services = append(cfg.Services, config.Service{
				Name: fmt.Sprint("s", i), VIP: netip.AddrFrom4([4]byte{198, 51, 100, byte(1 + i/1000)}),
				Health: config.Health{Type: kind, Path: "/", Port: port, Interval: config.Duration(interval), Timeout: config.Duration(time.Second), Rise: 2, Fall: 3},
			})
		}
		s := &cfg.Services[i/1000]
		s.Backends = append(s.Backends, config.Backend{Name: fmt.Sprint("b", i), Address: netip.MustParseAddr("127.0.0.1"), Weight: 1})
	}
	return cfg
}

// schedule runs a scheduler until the end of the test.
func schedule(t testing.TB, cfg *config.Config, s *scheduler) (*backends.Controller, *observer.ObservedLogs) {
	t.Helper()
	control, err := backends.Start(cfg, backends.Options{Dataplane: noDataplane{}, Checked: true})
	if err != nil {
		t.Fatal(err)
	}
	core, logs := observer.New(zap.InfoLevel)
	s.route, s.log = func(netip.Addr) string { return "" }, zap.New(core)
	var running sync.WaitGroup
	running.Go(func() { s.run(t.Context(), control) })
	t.Cleanup(func() {
		running.Wait()
		control.Stop()
	})
	return control, logs
}

func count(s *backends.Snapshot, health backends.State) (n int) {
	for _, service := range s.Services {
		for _, b := range service.Backends {
			if b.Health == health {
				n++
			}
		}
	}
	return n
}

func TestRiseAndFall(t *testing.T) {
	// Results are + and -. A verdict is its state's initial, with k for unknown, and a dot is none.
	for _, c := range []struct {
		start             backends.State
		results, verdicts string
	}{
		{backends.Unknown, "++", "U."},
		{backends.Unknown, "--+", "k.U"},
		{backends.Unknown, "----++", "k.D..U"},
		{backends.Up, "--+--+---", "........D"},
		{backends.Down, "-+-++---", "D...U..D"},
	} {
		s, got := target{check: &backends.Check{Health: config.Health{Rise: 2, Fall: 3}}, health: c.start}, ""
		for _, result := range c.results {
			if v, changed := s.record(map[rune]error{'-': unix.ECONNREFUSED}[result]); changed {
				got += map[backends.State]string{backends.Up: "U", backends.Down: "D", backends.Unknown: "k"}[v.Health]
			} else {
				got += "."
			}
		}
		if got != c.verdicts {
			t.Errorf("from %s, %s gave %s; want %s", c.start, c.results, got, c.verdicts)
		}
	}
}

func TestTenThousandAreSpreadAndCoalesced(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const n, slices = 10_000, 20
		var probes atomic.Int64
		control, _ := schedule(t, fleet(n, config.CheckTCP, 1), &scheduler{limit: maxProbes, probe: func(context.Context, dialer, *backends.Check) error {
			probes.Add(1)
			return nil
		}})
		time.Sleep(1100 * time.Millisecond)
		first := control.Snapshot()
		if up := count(first, backends.Up); up != n || first.Version > 60 {
			t.Fatalf("%d are up after %d snapshots", up, first.Version)
		}
		time.Sleep(interval)
		for range slices {
			probes.Store(0)
			time.Sleep(interval / slices)
			if got := probes.Load(); got < n/slices*8/10 || got > n/slices*12/10 {
				t.Errorf("%d probes in a slice of the interval; want about %d", got, n/slices)
			}
		}
		if control.Snapshot() != first {
			t.Error("passes of healthy backends made a snapshot")
		}
	})
}

func TestProbesAreBoundedAndNoneStarves(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const n, limit = 100, 10
		var running atomic.Int64
		control, logs := schedule(t, fleet(n, config.CheckTCP, 1), &scheduler{limit: limit, probe: func(context.Context, dialer, *backends.Check) error {
			defer running.Add(-1)
			if now := running.Add(1); now > limit {
				t.Errorf("%d probes are under way", now)
			}
			time.Sleep(time.Second)
			return context.DeadlineExceeded
		}})
		time.Sleep(45 * time.Second)
		if down, warnings := count(control.Snapshot(), backends.Down), logs.FilterMessageSnippet("running late").Len(); down != n || warnings != 1 {
			t.Errorf("%d are down, after %d warnings", down, warnings)
		}
	})
}

func TestLocalFailuresDoNotCount(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var probes atomic.Int64
		control, logs := schedule(t, fleet(1, config.CheckTCP, 1), &scheduler{limit: 1, probe: func(context.Context, dialer, *backends.Check) error {
			switch n := probes.Add(1); {
			case n == 1:
				return nil
			case n < 6:
				return unix.EMFILE
			}
			time.Sleep(interval) // as if weir had been stopped
			return context.DeadlineExceeded
		}})
		time.Sleep(10 * interval)
		if up, warnings := count(control.Snapshot(), backends.Up), logs.FilterMessageSnippet("cannot run").Len(); up != 1 || warnings != 1 {
			t.Errorf("%d are up, after %d warnings", up, warnings)
		}
	})
}

func TestReloadsKeepCountsAndReplaceChecks(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var failed atomic.Int64
		control, _ := schedule(t, fleet(1, config.CheckTCP, 1), &scheduler{limit: 1, probe: func(_ context.Context, _ dialer, c *backends.Check) error {
			if c.Target.Port() == 1 {
				failed.Add(1)
				return unix.ECONNREFUSED
			}
			return nil
		}})
		reloadUntil := func(port uint16, want backends.State) {
			for range 8 {
				if err := control.Apply(fleet(1, config.CheckTCP, port)); err != nil {
					t.Fatal(err)
				}
				time.Sleep(interval / 2)
			}
			if count(control.Snapshot(), want) != 1 {
				t.Fatalf("checked on port %d, the backend is not %s", port, want)
			}
		}
		reloadUntil(1, backends.Down)
		before := failed.Load()
		reloadUntil(2, backends.Up)
		if before > 5 || failed.Load() != before {
			t.Errorf("the first check ran %d times in four intervals, and %d once replaced", before, failed.Load()-before)
		}
	})
}
