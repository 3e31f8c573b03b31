package soak

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"github.com/weir-lb/weir/test/lab"
)

const (
	// anchor always takes new flows.
	anchor = "a"
	// visitor comes and goes with reloads.
	visitor = "f"
	// metricsAddress is inside the balancer's namespace.
	metricsAddress = "127.0.0.1:9469"
	// The tables hold the real connections with little to spare, so that junk overflows them within seconds.
	capacity, recent = 2048, 1024
)

var (
	backends = []string{anchor, "b", "c", "d", "e", visitor}
	steady   = backends[:3]
	fragile  = backends[3:5]

	services = []string{"web", "web6", udpService}
	// vips are those of the TCP services, which come first.
	vips = []netip.AddrPort{lab.VIP4, lab.VIP6}
)

type member struct{ service, backend string }

// A plan is what weir has been told, and which servers are stopped.
type plan struct {
	stateDir  string
	weights   map[string]float64
	overrides map[member]float64
	stopped   map[string]bool
	noVisitor bool
}

// newPlan gives weight only to the backends that stay up.
func newPlan(stateDir string) plan {
	p := plan{stateDir: stateDir, weights: map[string]float64{}, overrides: map[member]float64{}, stopped: map[string]bool{}}
	for _, name := range steady {
		p.weights[name] = 1
	}
	return p
}

func (s *soak) config() string {
	var text strings.Builder
	fmt.Fprintf(&text, "ports: [{interface: %s}]\nstate_dir: %q\nmetrics: {listen: %q}\nflows: {capacity: %d, recent: %d}\nservices:\n",
		lab.Interface, s.plan.stateDir, metricsAddress, capacity, recent)
	for i, vip := range append(slices.Clone(vips), udpVIP) {
		fmt.Fprintf(&text, "  - name: %s\n    vip: %q\n    port: %d\n", services[i], vip.Addr(), vip.Port())
		if vip == udpVIP {
			text.WriteString("    protocol: udp\n    backends:\n")
		} else {
			text.WriteString("    health: {type: http, interval: 400ms, rise: 1, fall: 4}\n    backends:\n")
		}
		for _, b := range s.Lab.Backends {
			if b.Name != visitor || !s.plan.noVisitor {
				fmt.Fprintf(&text, "      - {name: %s, address: %q, weight: %g}\n", b.Name, b.Address(vip.Addr()), s.plan.weights[b.Name])
			}
		}
	}
	return text.String()
}

// wantPlannedWeights shows that each step took effect, and that overrides outlast the later ones.
func (s *soak) wantPlannedWeights() {
	for _, service := range s.Status().Services {
		for _, b := range service.Backends {
			want, overridden := s.plan.overrides[member{service.Name, b.Name}]
			if !overridden {
				want = s.plan.weights[b.Name]
			}
			if b.Weight != want {
				s.t.Fatalf("%s/%s has weight %g, want %g", service.Name, b.Name, b.Weight, want)
			}
		}
	}
}

func (s *soak) awaitHealth(want string, names ...string) {
	s.Check(lab.Await(s.t.Context(), fmt.Sprintf("%v to be %s", names, want), func() (bool, error) {
		for _, service := range s.Status().Services[:len(vips)] {
			for _, b := range service.Backends {
				if slices.Contains(names, b.Name) && b.Health != want {
					return false, nil
				}
			}
		}
		return true, nil
	}))
}
