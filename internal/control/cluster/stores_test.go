package cluster

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/nats-io/nats.go/jetstream"
)

func account(limits string) string {
	return "accounts {A {jetstream {" + limits + "}, users: [{user: u, password: p}]}}\nno_auth_user: u\n"
}

func (r *rig) awaitWarning(text string, want bool) {
	r.tb.Helper()
	await(r.tb, "the warning comes or goes: "+text, func() bool {
		return want == slices.ContainsFunc(r.Status().Warnings, func(w string) bool { return strings.Contains(w, text) })
	})
}

func streamInfo(t *testing.T, js jetstream.JetStream) *jetstream.StreamInfo {
	t.Helper()
	stream, err := js.Stream(t.Context(), "weir-edge-flows")
	check(t, err)
	return stream.CachedInfo()
}

func TestBatchesFitASmallMaxPayload(t *testing.T) {
	t.Parallel()
	s := newServer(t, "max_payload: 1024\n")
	one, two := s.node("one", plain), s.node("two", plain)
	one.open(0, 1000)
	one.awaitStored()
	one.drain("a")
	await(t, "two has a's flows", func() bool { return two.backend("a").Flows == one.backend("a").Flows })
	if c := one.Status(); c.Sent < 400 || len(c.Warnings) > 0 || one.logs.FilterMessageSnippet("out of reach").Len() > 0 {
		t.Errorf("want hundreds of records and no trouble: %+v", c)
	}
}

func TestCommandsWorkWhileNATSIsFull(t *testing.T) {
	t.Parallel()
	t.Run("account", func(t *testing.T) { testFull(t, account("max_file: 1MB")) })
	t.Run("server", func(t *testing.T) {
		testFull(t, fmt.Sprintf("jetstream {store_dir: %q, max_file_store: 1MB}\n", t.TempDir()))
	})
}

func testFull(t *testing.T, settings string) {
	t.Parallel()
	s := newServer(t, settings)
	one, two, js := s.node("one", plain), s.node("two", plain), s.client()
	check(t, one.Override("web", "a", new(2.0)))
	_, err := js.CreateStream(t.Context(), jetstream.StreamConfig{Name: "other"})
	check(t, err)
	for size := 1 << 18; size > 0; {
		if _, err := js.Publish(t.Context(), "other", make([]byte, size)); err != nil {
			size /= 2
		}
	}
	one.open(0, many)
	one.drain("a")
	two.awaitWeight("a", 0)
	one.awaitWarning(string(flowsRefused), true)
	check(t, two.Override("web", "b", new(7.0)))
	one.awaitWeight("b", 7)
	one.awaitWarning(string(overridesRefused), true)
	s.node("late", plain).awaitWeight("a", 0)
	await(t, "the drain counts all nodes", func() bool { return two.left("a").Incomplete == "" && two.left("a").Flows > 0 })

	check(t, js.DeleteStream(t.Context(), "other"))
	one.awaitWarning("NATS", false)
	await(t, "two has the flows", func() bool { return two.agrees(one) })
	await(t, "the bucket has the overrides", func() bool { return len(one.pendingWrites()) == 0 })
	if one.backend("a").Weight != 0 || one.logs.FilterMessageSnippet("out of reach").Len() > 0 {
		t.Error("the drain or the connection was lost")
	}
}

func (r *rig) pendingWrites() map[string]override { return (&session{Node: r.Node}).pendingWrites() }

func TestAnAccountThatRequiresLimitsJoins(t *testing.T) {
	t.Parallel()
	s := newServer(t, account("max_file: 2MB, max_bytes_required: true"))
	s.node("one", plain).drain("a")
	s.node("two", plain).awaitWeight("a", 0)
}

func TestAStreamWithoutALimitGetsOne(t *testing.T) {
	t.Parallel()
	s := newServer(t, account("max_file: 8MB"))
	js := s.client()
	_, err := js.CreateStream(t.Context(), jetstream.StreamConfig{Name: "weir-edge-flows", Subjects: []string{"weir.edge.flows"}})
	check(t, err)
	s.node("one", plain)
	await(t, "the stream has a limit that leaves room", func() bool {
		limit := streamInfo(t, js).Config.MaxBytes
		return limit > 0 && limit <= 4<<20
	})
}

func TestOutdatedRecordsLeaveTheStream(t *testing.T) {
	t.Parallel()
	s := newServer(t, "")
	one, js := s.node("one", plain), s.client()
	one.open(0, 1000)
	one.awaitStored()
	one.drain("a")
	await(t, "the flows are shared", func() bool { return one.Status().Sent > 0 })
	stream, err := js.Stream(t.Context(), one.streamName())
	check(t, err)
	first, err := stream.GetMsg(t.Context(), 1)
	check(t, err)
	for range compactBytes/len(first.Data) + 1 {
		_, err := js.Publish(t.Context(), first.Subject, first.Data)
		check(t, err)
	}
	await(t, "the stream is compacted", func() bool { state := streamInfo(t, js).State; return state.FirstSeq > 1 && state.Bytes < compactBytes })
	if two := s.node("two", plain); !two.agrees(one) {
		t.Error("a node that joins has missed flows")
	}
}

func TestNodesOfOneNameAreWarnedOf(t *testing.T) {
	t.Parallel()
	s := newServer(t, "")
	s.node("twin", plain)
	s.node("twin", plain).awaitWarning(`several nodes are named "twin"`, true)
}
