package test

import (
	"errors"
	"io/fs"
	"math"
	"net/netip"
	"os"
	"strings"
	"testing"

	"github.com/weir-lb/weir/internal/testenv"
	"github.com/weir-lb/weir/test/lab"
)

const (
	sampleFlows = 400
	heldFlows   = 60
)

var bothVIPs = []netip.AddrPort{lab.VIP4, lab.VIP6}

// site is a lab with a weir in it, built with the race detector.
type site struct {
	*lab.Lab
	t    *testing.T
	weir *lab.Weir
}

func newSite(t *testing.T) *site {
	t.Helper()
	testenv.Root(t)
	testenv.Commands(t, "ip", "ethtool")
	l := must(lab.New(lab.Options{Backends: []string{"a", "b", "c", "d"}}))(t)
	t.Cleanup(func() { check(t, l.Close()) })
	return &site{Lab: l, t: t}
}

// start runs weir. At the end of the test SIGTERM must stop it with status 0, which a data race prevents.
func (s *site) start(config string) {
	s.t.Helper()
	s.weir = must(s.StartWeir(s.t.Context(), s.Balancer, raceBinary(s.t), config))(s.t)
	s.t.Cleanup(func() {
		if err := s.weir.Stop(); err != nil {
			s.t.Errorf("after SIGTERM: %v", err)
		}
		if _, err := os.Stat(s.weir.Socket); !errors.Is(err, fs.ErrNotExist) {
			s.t.Errorf("the socket outlives weir: %v", err)
		}
		if s.t.Failed() {
			s.t.Log(s.weir.Log())
		}
	})
}

// checkSplit makes new connections, which must follow the weights to within five standard errors.
func (s *site) checkSplit(vip netip.AddrPort, weights lab.Weights) {
	s.t.Helper()
	sample := must(s.Client.Sample(s.t.Context(), vip, sampleFlows))(s.t)
	for _, b := range s.Backends {
		got, want := sample.Share(b.Name), weights.Share(b.Name)
		if math.Abs(got-want) > 5*math.Sqrt(want*(1-want)/sampleFlows) {
			s.t.Errorf("%s with weights %v: %s got %.3f of new flows, want %.3f", vip, weights, b.Name, got, want)
		}
	}
}

func (s *site) hold(vip netip.AddrPort) *lab.Held {
	s.t.Helper()
	held := must(s.Client.Hold(s.t.Context(), vip, heldFlows))(s.t)
	s.t.Cleanup(held.Close)
	return held
}

func (s *site) checkHeld(when string, all ...*lab.Held) {
	s.t.Helper()
	for _, held := range all {
		if breaks := held.Check(s.t.Context()); len(breaks) > 0 {
			s.t.Fatalf("%s: %d connections broke, the first: %v", when, len(breaks), breaks[0])
		}
	}
}

func TestLeastConfig(t *testing.T) {
	s := newSite(t)
	s.start(string(must(os.ReadFile(minimal))(t)))
	s.checkSplit(lab.VIP4, lab.Weights{"a": 1, "b": 2})

	status := must(s.weir.Status(t.Context()))(t)
	checkAccounts(t, status)
	if status.Lookups.HRW < sampleFlows {
		t.Errorf("%d connections, but lookups %+v", sampleFlows, status.Lookups)
	}
	for _, b := range status.Services[0].Backends {
		if b.State != "up" || !b.Reachable || b.Packets == 0 || b.Bytes == 0 {
			t.Errorf("backend %+v", b)
		}
	}
	if text := string(must(s.weir.Command(t.Context(), "status"))(t)); !strings.Contains(text, "66.7%") {
		t.Errorf("no shares in\n%s", text)
	}
	if mode := must(os.Stat(s.weir.Socket))(t).Mode(); mode.Perm() != 0o660 {
		t.Errorf("the socket's mode is %v", mode)
	}
}

func TestConnectionsOutliveChanges(t *testing.T) {
	s := newSite(t)
	s.start(s.Config(lab.Weights{"a": 1, "b": 1, "c": 0}, bothVIPs...))
	held := []*lab.Held{s.hold(lab.VIP4), s.hold(lab.VIP6)}
	check(t, s.weir.AwaitEstablished(t.Context(), 2*heldFlows))
	for _, step := range []struct {
		name    string
		weights lab.Weights
	}{
		{"reweight", lab.Weights{"a": 1, "b": 6, "c": 0}},
		{"add d", lab.Weights{"a": 1, "b": 6, "c": 0, "d": 7}},
		{"remove c and d", lab.Weights{"a": 1, "b": 6}},
		{"add c", lab.Weights{"a": 1, "b": 6, "c": 7}},
		{"drain b", lab.Weights{"a": 1, "b": 0, "c": 7}},
	} {
		if step.name == "drain b" {
			held = append(held, s.hold(lab.VIP4)) // too young for the EFD table
		}
		check(t, s.weir.Reload(t.Context(), s.Config(step.weights, bothVIPs...)))
		s.checkHeld(step.name, held...)
		for _, vip := range bothVIPs {
			s.checkSplit(vip, step.weights)
		}
	}
	s.checkHeld("at the end", held...)
	status := must(s.weir.Status(t.Context()))(t)
	if b := status.Services[0].Backends[1]; b.State != "draining" || b.Flows == 0 || status.Lookups.EFD == 0 {
		t.Errorf("backend %+v, lookups %+v", b, status.Lookups)
	}
}

func TestReloadIsAllOrNothing(t *testing.T) {
	s := newSite(t)
	old, next := lab.Weights{"a": 1, "b": 1}, lab.Weights{"c": 1}
	s.start(s.Config(old, lab.VIP4))
	held := s.hold(lab.VIP4)
	for complaint, tail := range map[string]string{
		"wieght":         "      - {address: 192.0.2.14, wieght: 1}\n",
		"flows.capacity": "flows: {capacity: 5000}\n",
	} {
		err := s.weir.Reload(t.Context(), s.Config(next, lab.VIP4)+tail)
		if !errors.Is(err, lab.ErrReloadRefused) || !strings.Contains(err.Error(), complaint) {
			t.Fatalf("want a refusal that names %s, got %v", complaint, err)
		}
		s.checkSplit(lab.VIP4, old)
	}
	check(t, s.weir.Reload(t.Context(), s.Config(old, bothVIPs...)))
	s.checkSplit(lab.VIP6, old)
	s.checkHeld("after the reloads", held)
}

func TestOneWeirToASocket(t *testing.T) {
	s := newSite(t)
	config := s.Config(evenWeights, lab.VIP4)
	crashed := must(s.StartWeir(t.Context(), s.Balancer, plainBinary(t), config))(t)
	check(t, crashed.Kill())
	s.start(config)

	second := must(s.Start(s.Balancer, plainBinary(t), "run", "-c", s.weir.ConfigPath))(t)
	if code := must(second.Wait(t.Context()))(t); code != 1 || !strings.Contains(second.Log(), "another weir") {
		t.Errorf("the second weir exited with %d: %s", code, second.Log())
	}
	must(s.weir.Status(t.Context()))(t)
	s.checkSplit(lab.VIP4, evenWeights)
}
