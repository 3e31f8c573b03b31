package config

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"
)

const pair = "{one: [192.0.2.100], Two: [192.0.2.101, 192.0.2.102]}"

// withSources has a service for each value of fullnat.sources, from line 4 on.
func withSources(cluster string, sources ...string) File {
	text := "ports: [{interface: eth1}]\n" + cluster + "\nservices:\n"
	for i, s := range sources {
		text += fmt.Sprintf("- {name: s%d, vip: 198.51.100.1, port: %d, forward: fullnat, fullnat: {sources: %s}, backends: [{address: 192.0.2.11}]}\n", i, 80+i, s)
	}
	return File{"test", []byte(text)}
}

func TestSourcesByNode(t *testing.T) {
	const one = "cluster: {name: edge, node: one, nats: ['nats://192.0.2.5']}"
	for _, c := range []struct {
		variable string
		file     File
		want     string
	}{
		{"", withSources(one, pair, pair), "[192.0.2.100]"},
		{"Two", withSources(one, pair), "[192.0.2.101 192.0.2.102]"},
		{"Two", withSources("", pair), "[192.0.2.101 192.0.2.102]"},
		{"", withSources("", pair), "set WEIR_CLUSTER_NODE or cluster.node to one of one, Two"},
		{"two", withSources(one, pair), "no list for this node, which WEIR_CLUSTER_NODE names"},
		{"", withSources(one, "{Two: [192.0.2.100]}"), "no list for this node, which cluster.node names"},
		{"", withSources(one, "{one: [192.0.2.100], Two: [192.0.2.100]}"), "two nodes: services[0].fullnat.sources.one[0] (line 4)"},
		{"", withSources(one, pair, "{one: [192.0.2.101]}"), "two nodes: services[0].fullnat.sources.Two[0]"},
		{"", withSources(one, pair, "[192.0.2.101]"), "two nodes"},
		{"", withSources(one, "{one: [192.0.2.100], one: [192.0.2.101]}"), "duplicate node"},
		{"", withSources(one, "{one: [192.0.2.100], Two: [192.0.2.11]}"), "is also a backend"},
		{"", withSources(one, "{one: [192.0.2.100], Two: []}"), "needs at least one address"},
		{"", withSources(one, "{one: 192.0.2.100}"), "must be a list"},
		{"", withSources(one, "{[one]: [192.0.2.100]}"), "must be a single value"},
		{"", withSources(one, "{<<: "+pair+"}"), "cannot merge"},
		{"", withSources(one, "{}"), "must be a list"},
	} {
		t.Setenv("WEIR_CLUSTER_NODE", c.variable)
		cfg, err := ParseFiles(c.file, nil)
		got := fmt.Sprint(err)
		if err == nil {
			got = fmt.Sprint(cfg.Services[0].Sources())
		}
		if !strings.Contains(got, c.want) {
			t.Errorf("as %q: got %s, want %s, from\n%s", c.variable, got, c.want, c.file.Data)
		}
	}
}

func TestNoBackendIsAddedAtAnotherNodesSource(t *testing.T) {
	t.Setenv("WEIR_CLUSTER_NODE", "one")
	cfg, err := ParseFiles(withSources("", pair), nil)
	if err == nil {
		_, err = cfg.WithBackends(map[int][]Backend{0: {{Address: netip.MustParseAddr("192.0.2.102"), Weight: 1}}})
	}
	if !strings.Contains(fmt.Sprint(err), "source 192.0.2.102: is also a backend") {
		t.Errorf("got %v", err)
	}
}
