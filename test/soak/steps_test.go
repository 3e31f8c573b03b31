package soak

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/weir-lb/weir/test/lab"
)

// savedWithin is the span in the guarantee for SIGKILL.
const savedWithin = 2 * time.Second

func pick[T any](s *soak, from []T) T { return from[s.random.IntN(len(from))] }

func (s *soak) command(args ...string) {
	_, err := s.Weir.Command(s.t.Context(), args...)
	s.Check(err)
}

func (s *soak) reweight() {
	m, weight := member{pick(s, services), pick(s, slices.Concat(steady, fragile))}, float64(1+s.random.IntN(20))
	s.command("backend", "weight", m.service, m.backend, fmt.Sprint(weight))
	s.plan.overrides[m] = weight
}

func (s *soak) drain() {
	m := member{pick(s, services), pick(s, slices.Concat(steady[1:], fragile))}
	s.command("backend", "drain", m.service, m.backend)
	s.plan.overrides[m] = 0
}

func (s *soak) reset() {
	name := pick(s, slices.Concat(steady, fragile))
	for _, service := range services {
		s.command("backend", "reset", service, name)
		delete(s.plan.overrides, member{service, name})
	}
}

// reload changes every weight, and half the time adds or removes the visitor.
func (s *soak) reload() {
	if s.random.IntN(2) == 0 {
		if s.plan.noVisitor = !s.plan.noVisitor; s.plan.noVisitor {
			defer s.crowd.holdBack()()
			s.crowd.lose(visitor)
		}
	}
	s.reloadWith(func() float64 { return float64(s.random.IntN(10)) })
}

func (s *soak) reloadWith(weight func() float64) {
	for _, name := range backends {
		s.plan.weights[name] = weight()
	}
	s.plan.weights[anchor] = max(s.plan.weights[anchor], 1)
	s.Check(s.Weir.Reload(s.t.Context(), s.config()))
}

// badReload also removes a steady backend, which would break its connections if any of the file took effect.
func (s *soak) badReload() {
	mistake := pick(s, [][2]string{
		{"weight:", "wieght:"}, {"port: 80", "port: 65536"}, {"400ms", "400"}, {"capacity: ", "capacity: 1"}, {"services:", "services: ["},
	})
	config := strings.NewReplacer(mistake[0], mistake[1], "- {name: b,", "# {name: b,").Replace(s.config())
	if err := s.Weir.Reload(s.t.Context(), config); !errors.Is(err, lab.ErrReloadRefused) {
		s.t.Fatalf("a reload with %q: %v", mistake[1], err)
	}
}

func (s *soak) failOrRecover() {
	name := pick(s, fragile)
	b := s.Lab.Backends[slices.Index(backends, name)]
	if s.plan.stopped[name] = !s.plan.stopped[name]; !s.plan.stopped[name] {
		s.Check(b.Start())
		s.awaitHealth("up", name)
		return
	}
	defer s.crowd.holdBack()() // until the checks notice, a new connection may rightly be refused
	s.crowd.lose(name)
	s.Check(b.Stop())
	s.awaitHealth("down", name)
}

func (s *soak) terminate() {
	s.Check(s.Weir.Stop())
	s.startAgain()
}

// kill goes to the edge of the guarantee. Connections join again from the change on:
// HRW places those right, so they must survive too. They take unused ports, because a crash
// brings back what the last save had for a port.
func (s *soak) kill() {
	func() {
		defer s.crowd.holdBack()()
		s.pause(savedWithin)
		s.reweight()
		s.usePorts(10_000+1000*s.taken["SIGKILL"], 1000)
	}()
	s.pause(savedWithin)
	s.Check(s.Weir.Kill())
	s.startAgain()
	s.usePorts(32768, 28232) // Linux's default
	// A flow that was not saved is safe from the next change only once weir has seen it again.
	s.Check(s.crowd.check(s.t.Context()))
}

func (s *soak) usePorts(first, n int) {
	s.Check(s.Client.Sysctl(fmt.Sprintf("net.ipv4.ip_local_port_range=%d %d", first, first+n-1)))
}

func (s *soak) startAgain() {
	s.Check(s.Weir.Configure(s.config()))
	s.Check(s.Weir.Resume(s.t.Context()))
}
