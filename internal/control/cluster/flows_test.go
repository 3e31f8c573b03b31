package cluster

import (
	"strings"
	"testing"
	"time"

	"github.com/weir-lb/weir/internal/packet/flows"
	"github.com/weir-lb/weir/internal/packet/wire"
	"github.com/weir-lb/weir/internal/report"
)

func TestDisplacedFlowsAreSharedUntilTheyClose(t *testing.T) {
	t.Parallel()
	s := newServer(t, "")
	one, two := s.node("one", plain), s.node("two", plain)
	one.open(0, many)
	one.awaitStored()
	displaced := one.backend("a").Flows
	if sent := one.Status().Sent; sent != 0 || displaced == 0 {
		t.Fatalf("%d records were sent before any change, and a has %d flows", sent, displaced)
	}
	two.drain("a")
	await(t, "two has the flows", func() bool { return two.agrees(one) })
	three := s.node("three", plain)
	if !three.agrees(one) || three.backend("a").Weight != 0 {
		t.Error("three joined before it had caught up")
	}
	await(t, "each flow counts once", func() bool { return two.left("a") == report.ClusterFlows{Flows: displaced} })
	if sent := one.Status().Sent + two.Status().Sent; sent != displaced {
		t.Errorf("%d records were sent for %d displaced flows", sent, displaced)
	}

	three.send(0, many, wire.FIN|ack)
	await(t, "the drain is over", func() bool { return two.left("a") == report.ClusterFlows{} })
	one.open(0, many)
	if n := one.backend("a").Flows; n != 0 {
		t.Errorf("%d reused ports went to the drained backend", n)
	}
	await(t, "the others follow the reused ports", func() bool { return two.agrees(one) && three.agrees(one) })
}

func TestFlowsThatStartAndEndAroundAChange(t *testing.T) {
	t.Parallel()
	s := newServer(t, "")
	one, two := s.node("one", plain), s.node("two", plain)
	one.open(0, many/2)
	one.send(many/2, many, wire.SYN)
	one.drain("a")
	await(t, "two has the confirmed flows", func() bool { return two.count(isOpen) > 0 })
	one.send(0, many/2, wire.RST)
	await(t, "two has their closes", func() bool { return two.count(isOpen) == 0 })
	one.send(many/2, many, ack)
	await(t, "two has the late flows", func() bool { return two.count(isOpen) > 0 && two.agrees(one) })
}

func TestCopiesLiveAsLongAsTheirFlows(t *testing.T) {
	t.Parallel()
	const timeout = 2 * time.Second
	s, brief := newServer(t, ""), document("a", "b")+"flows: {capacity: 8192, tcp_timeout: 2s}\n"
	one, two, three := s.node("one", brief), s.node("two", brief), s.node("three", brief)
	one.open(0, many)
	one.drain("a")
	await(t, "the others have the flows", func() bool { return two.count(isOpen) > 0 && two.agrees(one) && three.agrees(one) })
	for end := time.Now().Add(2 * timeout); time.Now().Before(end); time.Sleep(timeout / 10) {
		two.send(0, many, ack)
	}
	await(t, "the copies are there", func() bool { return one.agrees(two) && three.agrees(two) })
	if sent := three.Status().Sent; sent != 0 || two.Status().Sent == 0 {
		t.Errorf("the node with copies sent %d records, and the one with the packets %d", sent, two.Status().Sent)
	}
	await(t, "all have expired", func() bool { return one.count(isOpen)+two.count(isOpen)+three.count(isOpen) == 0 })
	if late := s.node("late", brief); late.count(isOpen) != 0 || late.Status().Received == 0 {
		t.Errorf("of %d old records, %d came back to life", late.Status().Received, late.count(isOpen))
	}
}

func TestRecordsWaitForTheirBackend(t *testing.T) {
	t.Parallel()
	s, next := newServer(t, ""), document("a", "b", "c")+small
	early, late := s.node("early", next), s.node("late", plain)
	early.open(0, many)
	early.drain("c")
	await(t, "the records have come", func() bool { return late.Status().Received == early.backend("c").Flows })
	late.reload(next)
	late.awaitWeight("c", 0)
	await(t, "late has the flows", func() bool { return late.agrees(early) })
}

func TestAStoppingNodeSharesOnceMore(t *testing.T) {
	t.Parallel()
	s := newServer(t, "")
	one, two := s.node("one", plain), s.node("two", plain)
	one.open(0, many)
	one.awaitStored()
	one.drain("a")
	await(t, "they are shared", func() bool { return two.count(isOpen) > 0 })
	one.send(0, many, wire.RST)
	one.stop()
	await(t, "two has the closes", func() bool { return two.count(isOpen) == 0 && len(two.Status().Nodes) == 1 })
}

func TestNATSRestarts(t *testing.T) {
	t.Parallel()
	for name, lost := range map[string]bool{"with its data": false, "without": true} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s, three := newServer(t, ""), document("a", "b", "c")+small
			one, two := s.node("one", three), s.node("two", three)
			one.open(0, many)
			one.drain("a")
			await(t, "two has the flows", func() bool { return two.count(isOpen) > 0 && two.agrees(one) })
			if s.stop(); lost {
				s.loseData()
			}
			one.awaitConnected(false)
			if err := one.Override("web", "b", new(7.0)); err == nil || one.left("a").Incomplete == "" || !one.Joined() {
				t.Errorf("without NATS: %v, %+v", err, one.left("a"))
			}
			// Some flows end meanwhile, and a reload displaces others.
			two.send(0, many/2, wire.RST)
			four := document("a", "b", "c", "d") + small
			one.reload(four)
			two.reload(four)
			s.start()
			late := s.node("late", four)
			late.awaitWeight("a", 0)
			await(t, "late has the flows and the closes", func() bool {
				return late.agrees(one) && one.backend("a").Flows == late.backend("a").Flows &&
					one.count(func(f flows.Record) bool { return f.Closed }) > 0
			})
			for _, r := range []*rig{one, two} {
				await(t, "the log has the return", func() bool { return r.logs.FilterMessageSnippet("NATS is back").Len() == 1 })
				if n := r.logs.FilterMessageSnippet("out of reach").Len(); n != 1 || r.backend("b").Overridden {
					t.Errorf("the outage was logged %d times, and b is %+v", n, r.backend("b"))
				}
			}
		})
	}
}

func TestWeakFlowsAreSharedWithTheirRank(t *testing.T) {
	t.Parallel()
	s := newServer(t, "")
	one, two := s.node("one", plain), s.node("two", plain)
	one.send(0, many/2, ack)
	one.open(many/2, many)
	one.awaitStored()
	one.drain("a")
	await(t, "two has the flows", func() bool { return two.backend("a").Weight == 0 && two.agrees(one) })
	for _, rank := range []flows.Rank{flows.Unconfirmed, flows.Silent} {
		is := func(f flows.Record) bool { return f.Displaced && f.Rank == rank }
		if got, want := two.count(is), one.count(is); got != want || want == 0 {
			t.Errorf("two has %d flows of rank %d, and one %d", got, rank, want)
		}
	}
	one.send(0, many, wire.RST)
	await(t, "two has the resets", func() bool {
		return two.count(isOpen) == 0 && two.count(func(f flows.Record) bool { return !f.Reset }) == 0
	})
}

func TestARollingRenameLosesNoFlow(t *testing.T) {
	t.Parallel()
	s := newServer(t, "")
	one, two := s.node("one", strings.Replace(plain, `name: "a"`, `name: "z"`, 1)), s.node("two", plain)
	one.open(0, many)
	one.awaitStored()
	want := one.backend("z").Flows
	one.drain("z")
	await(t, "two has the flows", func() bool { return want > 0 && two.backend("a").Flows == want })
}

func TestLastingFlowsAreSharedWhileANodeUsesOldWeights(t *testing.T) {
	t.Parallel()
	s, tiny := newServer(t, ""), document("a", "b")+"flows: {capacity: 128, recent: 1024}\n"
	busy, other := s.node("busy", tiny), s.node("other", plain)
	const first, flood = 1000, 60_000
	busy.open(first, first+flood)
	busy.awaitStored()
	busy.drain("a")
	other.awaitWeight("a", 0)
	if !busy.Plane.Status().Services[0].Flows.OldWeights {
		t.Fatal("the flood was too small")
	}
	other.open(0, many)
	await(t, "the other node has shared its flows, though none is displaced", func() bool {
		return other.count(func(f flows.Record) bool { return f.Shared && !f.Displaced && !f.Copy }) == many
	})
	await(t, "busy knows the flows that began on the other node", func() bool { return busy.agrees(other) })
}
