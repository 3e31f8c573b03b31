package cluster

import (
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/weir-lb/weir/internal/report"
	"github.com/weir-lb/weir/test/lab"
)

var withoutD = []string{"      - {name: d, address: 192.0.2.14, weight: 10}\n", ""}

func (m *mixed) order(n *node, args ...string) {
	m.t.Helper()
	_, err := n.Command(m.t.Context(), append([]string{"backend"}, args...)...)
	m.must(err)
}

func (m *mixed) removeWithWarning(name, warning string) {
	m.t.Helper()
	out, err := m.live[0].Command(m.t.Context(), "backend", "remove", "web", name, "--json")
	if m.must(err); !strings.Contains(string(out), warning) {
		m.t.Errorf("want a warning with %q: %s", warning, out)
	}
}

func TestPoolsSpread(t *testing.T) {
	binary := prepare(t)
	m, ctx := newMixed(t), t.Context()
	m.edits = withoutD
	m.must(m.joinWith(ctx, binary))
	m.must(m.joinWith(ctx, binary))
	m.expectHarmony(0)
	m.removeWithWarning("c", "on other nodes")
	m.must(m.awaitWeights(ctx, lab.Weights{"a": 40, "b": 30}))
	m.order(m.live[1], "add", "web", "192.0.2.14", "--name", "d", "--weight", "70")
	m.must(m.awaitWeights(ctx, lab.Weights{"a": 40, "b": 30, "d": 70}))
	m.hold(100)
	if !slices.Contains(m.held.Placement, "d") {
		t.Fatal("d gets no connections")
	}
	m.order(m.live[0], "drain", "web", "d")
	m.must(m.awaitWeights(ctx, lab.Weights{"a": 40, "b": 30, "d": 0}))
	m.must(m.awaitShared(ctx))

	// A new node must have d before it takes d's connections.
	m.must(m.joinWith(ctx, binary))
	m.must(m.stop(ctx, m.live[0]))
	m.expectHarmony(0)
	if breaks := m.held.Check(ctx); len(breaks) > 0 {
		t.Errorf("connections broke: %+v", breaks)
	}

	m.removeWithWarning("d", "left in the cluster")
	m.order(m.live[0], "add", "web", "192.0.2.14", "--name", "d", "--weight", "5")
	m.must(m.awaitWeights(ctx, lab.Weights{"a": 40, "b": 30, "d": 5}))

	// The file gains d, one node at a time.
	m.edits = nil
	m.must(m.live[0].Reload(ctx, m.config(m.live[0].host)))
	m.must(m.awaitEach(ctx, "have d", func(s report.Status) bool { return len(s.Services[0].Backends) == 3 }))
	m.must(m.live[1].Reload(ctx, m.config(m.live[1].host)))
	m.must(m.awaitWeights(ctx, lab.Weights{"a": 40, "b": 30, "d": 10}))
	m.must(lab.Await(ctx, "the edit to end", func() (bool, error) { return endedEdit.MatchString(m.live[0].Log()), nil }))
}

func TestANodeThatWasCutOffGetsTheEdits(t *testing.T) {
	binary := prepare(t)
	m, ctx := newMixed(t), t.Context()
	m.binary, m.edits = binary, withoutD
	m.must(m.start(ctx))
	m.must(m.start(ctx))
	m.expectHarmony(0)
	cut, route := m.live[1], "blackhole "+m.natsHost.IPv4.String()
	m.must(cut.host.IP("route add " + route))
	m.must(lab.Await(ctx, "the node to lose NATS", func() (bool, error) {
		status, err := cut.Status(ctx)
		return err == nil && !status.Cluster.Connected, err
	}))
	if _, err := cut.Command(ctx, "backend", "remove", "web", "b"); err == nil || !strings.Contains(err.Error(), "nothing was changed") {
		t.Errorf("a removal without NATS: %v", err)
	}
	m.order(m.live[0], "add", "web", "192.0.2.14", "--name", "d")
	m.order(m.live[0], "remove", "web", "a")
	m.must(cut.host.IP("route delete " + route))
	m.must(m.awaitWeights(ctx, lab.Weights{"b": 30, "c": 20, "d": 1}))
}

var endedEdit = regexp.MustCompile(`pool edited.*none`)

// editBesideReleased checks that a released node takes no edit for a bad record.
func editBesideReleased(t *testing.T, current, released string) {
	m, ctx := newMixed(t), t.Context()
	m.edits = withoutD
	m.must(m.joinWith(ctx, current))
	m.must(m.joinWith(ctx, released))
	m.order(m.live[0], "add", "web", "192.0.2.14", "--name", "d")
	m.order(m.live[0], "weight", "web", "a", "7")
	m.must(m.awaitEach(ctx, "have the later command, and warn that the pools differ", func(s report.Status) bool {
		return s.Services[0].Backends[0].Weight == 7 && len(s.Cluster.Warnings) == 1
	}))
	m.expectHarmony(1)
}

func TestANewNodeStartsNoOldAdditionSlowly(t *testing.T) {
	binary := prepare(t)
	m, ctx := newMixed(t), t.Context()
	const slowStart = 3 * time.Second
	m.edits = append([]string{"    backends:\n", "    slow_start: " + slowStart.String() + "\n    backends:\n"}, withoutD...)
	m.must(m.joinWith(ctx, binary))
	m.order(m.live[0], "add", "web", "192.0.2.14", "--name", "d")
	hasFullWeight := func(s report.Status) bool { return s.Services[0].Backends[3].EffectiveWeight == 1 }
	m.must(m.awaitEach(ctx, "finish d's slow start", hasFullWeight))
	m.must(m.start(ctx))
	m.must(m.awaitEach(ctx, "have d", func(s report.Status) bool {
		backends := s.Services[0].Backends
		if len(backends) == 4 && backends[3].SlowStart != nil {
			t.Fatalf("d starts slowly again: %s", backends[3].WeightText())
		}
		return len(backends) == 4 && hasFullWeight(s)
	}))
}
