package backends

import (
	"errors"
	"fmt"
	"math"
	"net/netip"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/packet/flows"
)

type recorder struct {
	last   atomic.Pointer[Snapshot]
	purged atomic.Uint64
}

func (r *recorder) Publish(s *Snapshot) { r.last.Store(s) }
func (r *recorder) Purged() uint64      { return r.purged.Load() }

// web is a service with backends given as "name" or "name=weight".
func web(backends ...string) config.Service {
	s := config.Service{
		Name: "web", VIP: netip.MustParseAddr("198.51.100.1"), Protocol: config.TCP,
		Port: config.PortRange{First: 80, Last: 80},
	}
	for _, b := range backends {
		name, text, weighted := strings.Cut(b, "=")
		weight := 1.0
		if weighted {
			_, _ = fmt.Sscan(text, &weight)
		}
		s.Backends = append(s.Backends, config.Backend{Name: name, Weight: weight, Address: netip.AddrFrom4([4]byte{192, 0, 2, name[0]})})
	}
	return s
}

func with(services ...config.Service) *config.Config { return &config.Config{Services: services} }

func start(t *testing.T, cfg *config.Config) (*Controller, *recorder) {
	t.Helper()
	return startWith(t, cfg, Options{})
}

func startWith(t *testing.T, cfg *config.Config, o Options) (*Controller, *recorder) {
	t.Helper()
	r := &recorder{}
	o.Dataplane = r
	c, err := Start(cfg, o)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(c.Stop)
	return c, r
}

// apply returns the first service's backends by name.
func apply(t *testing.T, c *Controller, services ...config.Service) map[string]Backend {
	t.Helper()
	if err := c.Apply(with(services...)); err != nil {
		t.Fatal(err)
	}
	return byName(c.Snapshot())
}

func byName(s *Snapshot) map[string]Backend {
	named := map[string]Backend{}
	for i, b := range s.Services[0].Backends {
		named[s.Config.Services[0].Backends[i].Name] = b
	}
	return named
}

func TestSharesFollowWeights(t *testing.T) {
	_, r := start(t, with(web("a=1", "b=3", "c=0")))
	got := byName(r.last.Load())
	if got["a"].Share != 0.25 || got["b"].Share != 0.75 || got["a"].State != Up {
		t.Errorf("got %+v", got)
	}
	if c := got["c"]; c.Share != 0 || c.State != Draining || !c.KeepsFlows {
		t.Errorf("a backend of weight 0 is %+v; want it draining", c)
	}
}

func TestIDsLastThroughReloads(t *testing.T) {
	c, _ := start(t, with(web("a", "b", "c")))
	before := byName(c.Snapshot())
	renamed, widened := web("c=0", "d", "b=9", "a"), web("b", "a", "c")
	renamed.Name = "www"
	widened.Port.Last = 90
	for _, s := range []config.Service{renamed, widened} {
		after := apply(t, c, s)
		for name, b := range before {
			if after[name].ID != b.ID {
				t.Errorf("%s went from id %d to %d in %+v", name, b.ID, after[name].ID, s)
			}
		}
	}
}

func TestIDsRestUntilPurged(t *testing.T) {
	c, r := start(t, with(web("a", "b")))
	removed := byName(c.Snapshot())["b"].ID
	if got := apply(t, c, web("a", "c"))["c"].ID; got == removed {
		t.Fatal("an id was reused by the change that freed it")
	}
	freedAt := c.Snapshot().Version
	r.purged.Store(freedAt - 1)
	if got := apply(t, c, web("a", "c", "d"))["d"].ID; got == removed {
		t.Fatal("an id was reused while flows may refer to it")
	}
	r.purged.Store(freedAt)
	if got := apply(t, c, web("a", "c", "d", "e"))["e"].ID; got != removed {
		t.Errorf("got id %d; want the purged %d", got, removed)
	}
}

func TestARefusedConfigChangesNothing(t *testing.T) {
	c, r := start(t, with(web("a", "b")))
	before, bad := c.Snapshot(), web("x")
	bad.Name, bad.Port, bad.Backends[0].Weight = "bad", config.PortRange{First: 81, Last: 81}, math.NaN()
	if err := c.Apply(with(web("a=5"), bad)); err == nil || !strings.Contains(err.Error(), `"bad"`) {
		t.Fatalf("got %v; want an error that names the service", err)
	}
	if c.Snapshot() != before || r.last.Load() != before {
		t.Error("a snapshot was published")
	}
	if got, want := apply(t, c, web("a", "b"))["b"].ID, byName(before)["b"].ID; got != want {
		t.Errorf("b went from id %d to %d", want, got)
	}
}

func TestRunningOutOfIDsIsRefusedAndPasses(t *testing.T) {
	const size = 4096
	generation := func(g int) *config.Config {
		names := make([]string, size)
		for i := range names {
			names[i] = fmt.Sprint("b", g, "-", i)
		}
		s := web(names...)
		for i := range s.Backends {
			s.Backends[i].Address, s.Backends[i].Port = netip.AddrFrom4([4]byte{192, 0, 2, byte(g)}), uint16(1+i)
		}
		return with(s)
	}
	c, r := start(t, generation(0))
	for g := 1; g < flows.MaxBackends/size; g++ {
		if err := c.Apply(generation(g)); err != nil {
			t.Fatal(err)
		}
	}
	if err := c.Apply(generation(-1)); err == nil {
		t.Fatal("more ids were given out than exist")
	}
	r.purged.Store(c.Snapshot().Version)
	if err := c.Apply(generation(-1)); err != nil {
		t.Fatal(err)
	}
}

func TestCallsFailAfterStop(t *testing.T) {
	c, _ := start(t, with(web("a")))
	c.Stop()
	if err := c.Apply(with(web("b"))); !errors.Is(err, errStopped) {
		t.Errorf("got %v; want %v", err, errStopped)
	}
}
