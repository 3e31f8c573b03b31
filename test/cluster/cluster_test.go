package cluster

import (
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/weir-lb/weir/internal/report"
	"github.com/weir-lb/weir/internal/testenv"
	"github.com/weir-lb/weir/test/lab/site"
)

func TestMain(m *testing.M) { site.Main(m) }

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// prepare returns the weir binary.
func prepare(t *testing.T) string {
	t.Helper()
	testenv.Root(t)
	testenv.Commands(t, "ip", "ethtool", "bird", "birdc", "nats-server")
	t.Parallel()
	binary, err := site.Binary()
	check(t, err)
	return binary
}

// play returns the story's events, each of which has put displaced flows to the test.
func play(t *testing.T, alone bool) []Event {
	t.Helper()
	binary := prepare(t)
	var narration strings.Builder
	events, err := Play(t.Context(), Options{Binary: binary, Alone: alone, Out: &narration})
	t.Log(narration.String())
	check(t, err)
	if len(events) != 4 {
		t.Fatalf("want a stop, a kill and two joins; got %+v", events)
	}
	for _, e := range events {
		if e.Displaced < heldFlows/20 {
			t.Errorf("too few displaced flows changed node to prove anything: %+v", e)
		}
	}
	return events
}

func TestNoConnectionBreaks(t *testing.T) {
	for _, e := range play(t, false) {
		if e.Broken > 0 {
			t.Errorf("connections broke: %+v", e)
		}
	}
}

func TestConnectionsBreakWithoutTheCluster(t *testing.T) {
	events := play(t, true)
	// Nothing had broken before the first event, so its victims are known exactly.
	if e := events[0]; e.Broken != e.Displaced {
		t.Errorf("want just the displaced flows that changed node to break: %+v", e)
	}
	if first, last := events[0], events[len(events)-1]; last.Broken <= first.Broken {
		t.Errorf("the later events broke nothing: %+v", events)
	}
}

func emptyNetwork(t *testing.T) *network {
	t.Helper()
	n := &network{binary: prepare(t), shared: true}
	t.Cleanup(func() { check(t, n.close()) })
	check(t, n.build(t.Context()))
	return n
}

// In the story, catching up is quicker than opening a BGP session, so it cannot show this.
func TestANodeAnnouncesOnlyOnceItHasCaughtUp(t *testing.T) {
	n, ctx := emptyNetwork(t), t.Context()
	n.edits = []string{"name: edge", "name: edge, join_timeout: 1h"}
	check(t, n.nats.Kill())
	check(t, n.start(ctx))
	check(t, n.awaitEach(ctx, "withhold its VIP from a live peer", func(s report.Status) bool {
		return s.BGP.Peers[0].State == report.Established && s.BGP.VIPs[0].Reason == report.Joining
	}))
	routes, err := n.bird.Ask(ctx, "show route")
	check(t, err)
	if len(nextHops(routes)) > 0 {
		t.Errorf("the router already has a route:\n%s", routes)
	}
	check(t, n.nats.Resume(ctx))
	check(t, n.explain(n.awaitRoutes(ctx)))
}

func TestStatusListsNodesAndWarnsOfAnotherSeed(t *testing.T) {
	n, ctx := emptyNetwork(t), t.Context()
	join := func(want ...string) report.Cluster {
		t.Helper()
		check(t, n.explain(n.join(ctx)))
		check(t, n.awaitEach(ctx, "list every node", func(s report.Status) bool {
			return slices.EqualFunc(s.Cluster.Nodes, want, func(n report.Node, name string) bool { return n.Name == name })
		}))
		status, err := n.live[0].Status(ctx)
		check(t, err)
		return *status.Cluster
	}
	join("node1")
	if c := join("node1", "node2"); len(c.Warnings) > 0 {
		t.Errorf("equal nodes cause warnings: %q", c.Warnings)
	}

	const seed = "an-odd-seed"
	n.edits = []string{"services:", "hash_seed: " + seed + "\nservices:"}
	c := join("node1", "node2", "node3")
	if len(c.Nodes[1].Differs) > 0 || !slices.Equal(c.Nodes[2].Differs, []string{"hash_seed"}) {
		t.Errorf("want only node3 to differ, in hash_seed: %+v", c.Nodes)
	}
	text, err := n.live[0].Command(ctx, "status")
	check(t, err)
	for word, want := range map[string]bool{"node2": true, "node3": true, "hash_seed": true, seed: false} {
		if strings.Contains(string(text), word) != want {
			t.Errorf("status has %q: want %t\n%s", word, want, text)
		}
	}
}

func TestTheManualShowsTheseConfigs(t *testing.T) {
	page, err := os.ReadFile("../../docs/operate/cluster.md")
	check(t, err)
	for _, text := range append([]string{birdConfig, nodeConfig}, routerSysctls...) {
		if !strings.Contains(string(page), text) {
			t.Errorf("docs/operate/cluster.md lacks:\n%s", text)
		}
	}
}
