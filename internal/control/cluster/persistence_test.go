package cluster

import (
	"strings"
	"testing"
	"time"

	"github.com/weir-lb/weir/internal/packet/wire"
	"github.com/weir-lb/weir/internal/report"
)

func persistent(span string) string {
	return strings.Replace(plain, "forward:", "affinity: source, persistence: "+span+", forward:", 1)
}

func TestClientsKeepTheirBackendOnEveryNode(t *testing.T) {
	t.Parallel()
	s, text := newServer(t, ""), persistent("1h")
	one, two := s.node("one", text), s.node("two", text)
	one.open(0, many)
	one.send(0, many, wire.RST)
	clients := one.backend("a").Clients
	two.drain("a")
	await(t, "only clients are left", func() bool {
		return clients > 0 && two.backend("a").Clients == clients && two.left("a") == report.ClusterFlows{Clients: clients}
	})
	one.stop()
	for _, r := range []*rig{two, s.node("late", text)} {
		r.open(many, 2*many)
		for flow := range many {
			if got, want := r.backendOf(many+flow), one.backendOf(flow); got != want {
				t.Errorf("%s sends client %d to %s, not %s", r.Config.Node, flow, got, want)
			}
		}
	}
	stream, err := s.client().Stream(t.Context(), two.streamName())
	check(t, err)
	if age := stream.CachedInfo().Config.MaxAge; age != time.Hour {
		t.Errorf("the stream keeps records for %s", age)
	}
}

func TestSharedClientsLastAsLongAsTheirFlows(t *testing.T) {
	t.Parallel()
	const span = 3 * time.Second
	s, text := newServer(t, ""), persistent(span.String())
	one, two := s.node("one", text), s.node("two", text)
	one.open(0, many)
	one.awaitStored()
	clients := one.backend("a").Clients
	one.drain("a")
	await(t, "two has the clients", func() bool { return clients > 0 && two.backend("a").Clients == clients })
	// Connections this short are hardly ever shared, so only refreshes keep the copies.
	one.send(0, many, wire.RST)
	for round := 1; round <= 12; round++ {
		time.Sleep(span / 6)
		one.open(round*many, (round+1)*many)
		one.send(round*many, (round+1)*many, wire.RST)
	}
	late := s.node("late", text)
	if got, other := late.backend("a").Clients, two.backend("a").Clients; got != clients || other != clients {
		t.Errorf("of %d clients, a new node has %d and an old one %d", clients, got, other)
	}
	await(t, "they have expired everywhere", func() bool { return two.left("a") == report.ClusterFlows{} })
}

func TestADrainCountsTheClientsOfOtherNodes(t *testing.T) {
	t.Parallel()
	s := newServer(t, "")
	one, two := s.node("one", persistent("1h")), s.node("two", plain)
	one.open(0, many)
	two.drain("a")
	clients := one.backend("a").Clients
	await(t, "the heartbeat has them", func() bool { return clients > 0 && two.left("a").Clients == clients })
	if own := two.backend("a").Clients; own != 0 {
		t.Errorf("a node without persistence holds %d clients", own)
	}
}
