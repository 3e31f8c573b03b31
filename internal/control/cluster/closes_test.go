package cluster

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/weir-lb/weir/internal/packet/wire"
)

// withUser starts a server whose only user has these permissions, and those that every release needs.
func withUser(t *testing.T, publish string) *server {
	const common = `"weir.edge.flows", "weir.edge.nodes", "$KV.weir-edge-overrides.>", "$JS.API.>"`
	return newServer(t, fmt.Sprintf(`no_auth_user: weir
authorization {users: [{user: weir, password: secret, permissions: {publish: [%s %s], subscribe: [%[1]s, "_INBOX.>"]}}]}
`, common, publish))
}

func TestAFlowThatClosesElsewhereStopsCounting(t *testing.T) {
	t.Parallel()
	s := withUser(t, `, "_INBOX.>"`)
	one, two := s.node("one", plain), s.node("two", plain)
	one.open(0, 2*many)
	two.send(0, many/2, wire.FIN|ack) // while they are young
	one.awaitStored()
	two.send(many/2, many, ack)
	two.awaitStored()
	two.send(many/2, many, wire.FIN|ack)
	await(t, "only the others count", func() bool { return one.backend("a").Flows+one.backend("b").Flows == many })
	if a, b := one.Status(), two.Status(); a.Sent+b.Sent+a.Bad+b.Bad != 0 {
		t.Errorf("want nothing in the stream, and nothing bad: %+v, %+v", a, b)
	}
}

func TestANodeGoesOnIfNATSRefusesCloses(t *testing.T) {
	t.Parallel()
	s := withUser(t, "")
	one, two := s.node("one", plain), s.node("two", plain)
	await(t, "it warns", func() bool { return one.logs.FilterMessageSnippet("refuses the closes").Len() == 1 })
	one.open(0, many)
	one.drain("a")
	await(t, "two has the flows", func() bool { return two.count(isOpen) > 0 && two.agrees(one) })
	if n := one.logs.FilterMessageSnippet("out of reach").Len(); n != 0 {
		t.Errorf("it lost NATS %d times", n)
	}
}

func TestANodeHearsOfTheClosesThatItMissed(t *testing.T) {
	t.Parallel()
	s := newServer(t, "")
	away, two := s.prepare("away", plain), s.node("two", plain)
	away.open(0, many)
	two.send(0, many, wire.FIN|ack)
	away.awaitStored()
	time.Sleep(2 * closeDelay)
	// It comes back to a drain, so it shares its flows as open before it hears.
	two.drain("a")
	away.join()
	await(t, "the drain is over", func() bool {
		return two.left("a").Incomplete == "" && two.left("a").Flows == 0 && away.count(isOpen) == 0
	})
}

func TestClosesOutlastAnOutage(t *testing.T) {
	t.Parallel()
	s := newServer(t, "")
	one, two := s.node("one", plain), s.node("two", plain)
	one.open(0, many)
	s.stop()
	two.awaitConnected(false)
	two.send(0, many, wire.RST)
	time.Sleep(2 * closeDelay)
	s.start()
	await(t, "one has the closes", func() bool { return one.count(isOpen) == 0 })
}

func TestTheCloseLogIsBounded(t *testing.T) {
	var l closeLog
	began, large := time.Now(), []byte(strings.Repeat("x", closeLogBytes/4))
	for i := range 10 {
		l.add(began.Add(time.Duration(i)*time.Second), large, time.Minute)
	}
	if e, ok := l.next(time.Time{}, began.Add(time.Hour)); !ok || e.at.Sub(began) != 7*time.Second {
		t.Errorf("by size, the oldest entry is from %s", e.at.Sub(began))
	}
	if l.add(began.Add(time.Hour), nil, time.Minute); len(l.entries) != 1 || l.size != entryOverhead {
		t.Errorf("by age, %d entries and %d bytes are left", len(l.entries), l.size)
	}
}
