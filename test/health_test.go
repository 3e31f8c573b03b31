package test

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/weir-lb/weir/internal/report"
	"github.com/weir-lb/weir/test/lab"
)

// withChecks adds a check, and then further keys, to every service. A failure must last, so that
// a busy machine takes no backend down.
func withChecks(config, check string, keys ...string) string {
	keys = append(keys, "health: {"+check+", interval: 300ms, timeout: 300ms, rise: 2, fall: 4}", "backends:")
	return strings.ReplaceAll(config, "backends:", strings.Join(keys, "\n    "))
}

// serveChecks has a backend answer on port 81, over TCP and UDP, until stop is called.
func (s *site) serveChecks(b *lab.Backend) (stop func() error) {
	s.t.Helper()
	check(s.t, b.Do(func() (err error) {
		stop, err = lab.Serve(b.Name, netip.AddrPortFrom(b.IPv4, 81))
		return err
	}))
	s.t.Cleanup(func() { _ = stop() })
	return stop
}

// awaitStates waits until the backends of all services are in these states, and returns them.
func (s *site) awaitStates(want ...string) (all []report.Backend) {
	s.t.Helper()
	check(s.t, lab.Await(s.t.Context(), fmt.Sprint("the states ", want[:min(len(want), 8)]), func() (bool, error) {
		status, err := s.weir.Status(s.t.Context())
		all = nil
		for _, service := range status.Services {
			all = append(all, service.Backends...)
		}
		return slices.EqualFunc(all, want, func(b report.Backend, state string) bool { return b.State == state }), err
	}))
	return all
}

func TestHealthThroughReloads(t *testing.T) {
	t.Parallel()
	s, ctx := newSite(t), t.Context()
	const healthz = "type: http, port: 81"
	s.serveChecks(s.Backends[0])
	stopB := s.serveChecks(s.Backends[1])
	s.start(withChecks(s.Config(lab.Weights{"a": 1, "b": 1}, lab.VIP4), healthz))
	s.awaitStates("up", "up")
	held := s.hold(lab.VIP4)
	check(t, s.weir.AwaitEstablished(ctx, heldFlows))

	check(t, stopB())
	if b := s.awaitStates("up", "down")[1]; b.Cause != "http check of 192.0.2.12:81: connection refused" || b.Health != "down" {
		t.Errorf("b is %+v", b)
	}
	// b still serves, so its connections break only because their packets now go to a.
	breaks := held.Check(ctx)
	if len(breaks) != held.Placement.Count("b") || slices.ContainsFunc(breaks, func(b lab.Break) bool { return b.Backend != "b" }) {
		t.Errorf("b had %d connections, and these broke: %v", held.Placement.Count("b"), breaks)
	}
	check(t, lab.Await(ctx, "the transition and its cause in the log", func() (bool, error) {
		_, rest, _ := strings.Cut(s.weir.Log(), "backend is down")
		return strings.Contains(rest, "connection refused"), nil
	}))

	weights := lab.Weights{"a": 1, "b": 3, "c": 4}
	check(t, s.weir.Reload(ctx, withChecks(s.Config(weights, lab.VIP4), healthz)))
	s.checkSplit(lab.VIP4, lab.Weights{"a": 1})
	s.serveChecks(s.Backends[1])
	s.awaitStates("up", "up", "down")
	s.checkSplit(lab.VIP4, lab.Weights{"a": 1, "b": 3})

	check(t, s.weir.Reload(ctx, withChecks(s.Config(weights, lab.VIP4), "type: tcp")))
	s.awaitStates("up", "up", "up")
	s.checkSplit(lab.VIP4, weights)
}

func TestMovedFlowsDoNotMoveBack(t *testing.T) {
	t.Parallel()
	s, ctx := newSite(t), t.Context()
	stopB := s.serveChecks(s.Backends[1])
	s.serveChecks(s.Backends[0])
	// UDP flows outlive a move. No server listens for them: weir's counters say where they go.
	s.start(withChecks(s.Config(lab.Weights{"a": 1, "b": 1}, lab.VIP4), "type: udp, port: 81", "protocol: udp"))
	s.awaitStates("up", "up")
	const flows = 40
	var sent uint64
	round := func() (toB uint64) {
		t.Helper()
		before := must(s.weir.Status(ctx))(t).Services[0].Backends[1].Packets
		for i := range flows {
			check(t, s.Client.Do(func() error {
				conn, err := net.DialUDP("udp", &net.UDPAddr{Port: 20000 + i}, net.UDPAddrFromAddrPort(lab.VIP4))
				if err == nil {
					defer conn.Close()
					_, err = conn.Write([]byte("hello"))
				}
				return err
			}))
		}
		sent += flows
		check(t, lab.Await(ctx, "the datagrams", func() (bool, error) {
			b := must(s.weir.Status(ctx))(t).Services[0].Backends
			toB = b[1].Packets - before
			return b[0].Packets+b[1].Packets >= sent, nil
		}))
		return toB
	}
	if first, second := round(), round(); first == 0 || second != first {
		t.Fatalf("b got %d and then %d datagrams", first, second)
	}
	check(t, s.weir.AwaitEstablished(ctx, flows))
	check(t, errors.Join(stopB(), s.Backends[1].Sysctl("net.ipv4.icmp_ratemask=0")))
	s.awaitStates("up", "down")
	if n := round(); n != 0 {
		t.Errorf("b got %d datagrams while down", n)
	}
	s.serveChecks(s.Backends[1])
	s.awaitStates("up", "up")
	if n := round(); n != 0 {
		t.Errorf("%d flows moved back", n)
	}
}

func TestPingsAndWhenAllDown(t *testing.T) {
	t.Parallel()
	s, ctx := newSite(t), t.Context()
	weights := lab.Weights{"a": 1, "b": 1}
	s.start(withChecks(s.Config(weights, bothVIPs...), "type: icmp"))
	s.awaitStates("up", "up", "up", "up")
	for _, b := range s.Backends[:2] {
		check(t, b.Sysctl("net.ipv4.icmp_echo_ignore_all=1"))
	}
	s.awaitStates("down", "down", "up", "up")
	check(t, lab.Await(ctx, "a dropped SYN", func() (bool, error) {
		check(t, s.Client.Do(func() error {
			if conn, err := net.DialTimeout("tcp", lab.VIP4.String(), 100*time.Millisecond); err == nil {
				return errors.Join(errors.New("a down backend got a connection"), conn.Close())
			}
			return nil
		}))
		status, err := s.weir.Status(ctx)
		return status.Drops["no_backend"] > 0, err
	}))

	check(t, s.weir.Reload(ctx, withChecks(s.Config(weights, lab.VIP4), "type: icmp", "when_all_down: use_all")))
	s.awaitStates("down", "down")
	s.checkSplit(lab.VIP4, weights)
	check(t, s.Backends[0].Sysctl("net.ipv4.icmp_echo_ignore_all=0"))
	s.awaitStates("up", "down")
	s.checkSplit(lab.VIP4, lab.Weights{"a": 1})
}

func TestTenThousandCheckedBackends(t *testing.T) {
	s, ctx := newSite(t), t.Context()
	// d answers for a whole network, so that every probe crosses weir's port.
	const network, services, each = "2001:db8:b::/64", 4, 2500
	d := s.Backends[3]
	check(t, errors.Join(d.IP("route add local "+network+" dev lo"), s.Balancer.IP(fmt.Sprintf("route add %s via %s", network, d.IPv6))))
	var config strings.Builder
	config.WriteString(s.Config(lab.Weights{"a": 1, "b": 1}, lab.VIP4))
	for i := range services {
		fmt.Fprintf(&config, "  - {name: s%d, vip: 198.51.100.2, port: %d, forward: ipip, health: {type: tcp, port: 80, interval: 5s, timeout: 5s}, backends: [", i, i+1)
		for j := range each {
			fmt.Fprintf(&config, `{address: "2001:db8:b::%x:%x"},`, i, j+1)
		}
		config.WriteString("]}\n")
	}
	s.weir = must(s.StartWeir(ctx, s.Balancer, plainBinary(t), s.Config(lab.Weights{"a": 1, "b": 1}, lab.VIP4)))(t)
	held := s.hold(lab.VIP4)
	check(t, s.weir.Reload(ctx, config.String()))
	s.awaitStates(slices.Repeat([]string{"up"}, 2+services*each)...)
	s.checkSplit(lab.VIP4, lab.Weights{"a": 1, "b": 1})
	s.checkHeld("beside the checks", held)
	check(t, s.weir.Stop())
}
