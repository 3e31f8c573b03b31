package cluster

import (
	"context"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/weir-lb/weir/internal/report"
	"github.com/weir-lb/weir/test/lab"
)

// releasedCommit is the last release, whose nodes must work beside this build's during an upgrade.
const releasedCommit = "14a86b9"

// releasedBinary returns the one that WEIR_RELEASED_BINARY names, or else builds it from the history.
func releasedBinary(t *testing.T) string {
	t.Helper()
	if path := os.Getenv("WEIR_RELEASED_BINARY"); path != "" {
		path, err := filepath.Abs(path)
		check(t, err)
		return path
	}
	run := func(dir, name string, args ...string) {
		t.Helper()
		cmd := exec.CommandContext(t.Context(), name, args...)
		cmd.Dir = dir
		if out, err := cmd.CombinedOutput(); err != nil {
			t.Fatalf("%s: %v\n%s", cmd, err, out)
		}
	}
	// A shallow clone or a source archive lacks the commit, so this skips even in CI.
	if exec.CommandContext(t.Context(), "git", "cat-file", "-e", releasedCommit+"^{commit}").Run() != nil {
		t.Skipf("missing: commit %s in the git history, or its binary in WEIR_RELEASED_BINARY", releasedCommit)
	}
	dir := t.TempDir()
	run("../..", "git", "archive", "-o", filepath.Join(dir, "source.tar"), releasedCommit)
	run(dir, "tar", "-xf", "source.tar")
	run(dir, "go", "build", "-buildvcs=false", "-trimpath", "-o", "weir", "./cmd/weir")
	return filepath.Join(dir, "weir")
}

func TestBesideReleasedNodes(t *testing.T) {
	current := prepare(t)
	released := releasedBinary(t)
	t.Run("a released node dies", func(t *testing.T) { loseOneOfTwo(t, released, current) })
	t.Run("a new node dies", func(t *testing.T) { loseOneOfTwo(t, current, released) })
	t.Run("a released node skips clients", func(t *testing.T) { shareClients(t, current, released) })
	t.Run("a released node skips edits", func(t *testing.T) { editBesideReleased(t, current, released) })
}

// A mixed is a story whose nodes differ in their binaries.
type mixed struct {
	story
	t *testing.T
}

func newMixed(t *testing.T) *mixed {
	var narration strings.Builder
	m := &mixed{story{network: network{shared: true}, out: &narration}, t}
	t.Cleanup(func() {
		if m.held != nil {
			m.held.Close()
		}
		t.Log(narration.String())
		check(t, m.close())
	})
	m.must(m.build(t.Context()))
	return m
}

func (m *mixed) must(err error) {
	m.t.Helper()
	check(m.t, m.explain(err))
}

func (m *mixed) joinWith(ctx context.Context, binary string) error {
	m.binary = binary
	return m.join(ctx)
}

func (m *mixed) hold(n int) {
	var err error
	m.held, err = m.client.HoldAtPace(m.t.Context(), lab.VIP4, n, 500*time.Millisecond)
	m.must(err)
}

// expectHarmony checks that the two nodes know each other and have understood every message.
func (m *mixed) expectHarmony(warnings int) {
	m.t.Helper()
	m.must(m.awaitEach(m.t.Context(), "list both nodes", func(s report.Status) bool { return len(s.Cluster.Nodes) == 2 }))
	for _, n := range m.live {
		status, err := n.Status(m.t.Context())
		m.must(err)
		if c := status.Cluster; c.Bad > 0 || len(c.Warnings) != warnings {
			m.t.Errorf("%s reports %+v", n.host.Name, c)
		}
	}
}

// loseOneOfTwo drains a backend through the node that then dies, and replaces that node.
func loseOneOfTwo(t *testing.T, victim, survivor string) {
	m, ctx := newMixed(t), t.Context()
	m.must(m.joinWith(ctx, victim))
	m.must(m.joinWith(ctx, survivor))
	m.hold(heldFlows)
	m.must(m.displace(ctx))
	m.expectHarmony(0)
	m.must(m.event(ctx, "Cut node1's link and kill it", func() error { return m.kill(ctx, m.live[0]) }))
	m.must(m.event(ctx, "Start node3", func() error { return m.joinWith(ctx, victim) }))
	for _, e := range m.events {
		if e.Broken > 0 || e.Displaced < heldFlows/20 {
			t.Errorf("want displaced flows to change node, and none to break: %+v", e)
		}
	}
	m.must(m.drainAndWait(ctx))
	// The other connections were never shared, so their closes go where a released node must not look.
	m.held.Close()
	m.expectHarmony(0)
}

// shareClients turns persistence on before the last released node is gone.
func shareClients(t *testing.T, current, released string) {
	const connections = 20
	m, ctx := newMixed(t), t.Context()
	m.edits = []string{"port: 80", "port: 80\n    affinity: source\n    persistence: 1h"}
	m.must(m.joinWith(ctx, current))
	m.hold(connections)
	backend := m.held.Placement[0]
	_, err := m.live[0].Command(ctx, "backend", "drain", "web", backend)
	m.must(err)
	m.must(m.awaitEach(ctx, "share the flows and their client", func(s report.Status) bool { return s.Cluster.Sent > connections }))
	m.edits = []string{"port: 80", "port: 80\n    affinity: source"}
	m.must(m.joinWith(ctx, released))
	m.must(m.awaitEach(ctx, "count the connections and no more", func(s report.Status) bool {
		var flows uint64
		for _, b := range s.Services[0].Backends {
			flows += b.Flows
		}
		return flows == connections
	}))
	if breaks := m.held.Check(ctx); len(breaks) > 0 {
		t.Errorf("connections broke: %+v", breaks)
	}
	m.expectHarmony(1) // their configs differ
}
