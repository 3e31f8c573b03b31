package cluster

import (
	"errors"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/weir-lb/weir/backends"
	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/report"
)

func saved(backend string, weight float64) backends.Standing {
	return backends.Standing{Service: "web", Backend: backend, Override: &weight}
}

func TestCommandsApplyToAllNodes(t *testing.T) {
	t.Parallel()
	const odd = "b.* >/é"
	s, text := newServer(t, ""), document("a", odd)+small
	one, two := s.node("one", text), s.node("two", text)
	check(t, one.Override("web", odd, new(0.25)))
	if w := one.backend(odd).Weight; w != 0.25 {
		t.Errorf("the command returned with weight %g in force", w)
	}
	two.awaitWeight(odd, 0.25)
	check(t, two.Override("web", odd, nil))
	one.awaitWeight(odd, 1)
	if err := one.Override("web", "z", new(1.0)); !errors.Is(err, backends.ErrNotFound) {
		t.Errorf("an unknown backend: %v", err)
	}
	if one.Override("web", "a", new(-1.0)) == nil {
		t.Error("a negative weight was accepted")
	}

	// The reset beats a saved override, and one that the bucket has never heard of is kept.
	late := s.node("late", text, saved(odd, 0.25), saved("a", 3))
	if late.backend(odd).Overridden {
		t.Error("a saved override undid a reset")
	}
	one.awaitWeight("a", 3)

	bucket, err := s.client().KeyValue(t.Context(), one.bucketName())
	check(t, err)
	check(t, bucket.Delete(t.Context(), keyOf("web", "a")))
	one.awaitWeight("a", 1)
}

func TestALostBucketIsRefilledWithTheLatestCommands(t *testing.T) {
	t.Parallel()
	s := newServer(t, "")
	one := s.node("one", plain)
	one.drain("a")
	check(t, one.Override("web", "b", nil))
	one.stop()
	s.stop()
	s.loseData()
	s.start()
	stale := s.node("stale", plain, saved("a", 5), saved("b", 5))
	one.run()
	stale.awaitWeight("a", 0)
	stale.awaitWeight("b", 1)

	check(t, s.client().DeleteKeyValue(t.Context(), one.bucketName()))
	s.node("late", plain).awaitWeight("a", 0)
}

func TestAnOverrideDiesWithItsBackendOnTheLastNode(t *testing.T) {
	t.Parallel()
	s, without := newServer(t, ""), document("b")+small
	one, two := s.node("one", plain), s.node("two", plain)
	one.drain("a")
	two.awaitWeight("a", 0)
	await(t, "all are heard", func() bool { return one.left("a").Incomplete == "" && two.left("a").Incomplete == "" })
	one.reload(without)
	await(t, "two sees the difference", func() bool { return len(two.Status().Warnings) > 0 })
	if due := one.session.pendingWrites(); len(due) > 0 || two.backend("a").Weight != 0 {
		t.Fatalf("one node's reload ends the override: %+v", due)
	}
	two.reload(without)
	await(t, "it is reset", func() bool { return one.logs.FilterMessage("weight reset").Len() == 1 })
	if late := s.node("late", plain); late.backend("a").Overridden {
		t.Error("it came back with the backend")
	}
}

func TestOverridesFollowARenamedService(t *testing.T) {
	t.Parallel()
	s, renamed := newServer(t, ""), strings.Replace(plain, "web", "www", 1)
	one := s.node("one", plain)
	one.drain("a")
	one.reload(renamed)
	s.node("late", renamed).awaitWeight("a", 0)
}

func TestACommandSaysWhatBecameOfIt(t *testing.T) {
	t.Parallel()
	s := newServer(t, "")
	one := s.node("one", plain)
	check(t, s.process.Process.Signal(syscall.SIGSTOP))
	var status syscall.WaitStatus
	_, err := syscall.Wait4(s.process.Process.Pid, &status, syscall.WUNTRACED, nil)
	check(t, err)
	if err := one.Override("web", "a", new(0.0)); err == nil || !strings.Contains(err.Error(), "may yet apply") {
		t.Errorf("with a silent server: %v", err)
	}
	s.stop()
	one.awaitConnected(false)
	if err := one.Override("web", "a", new(0.0)); err == nil || !strings.Contains(err.Error(), "nothing was changed") {
		t.Errorf("without a server: %v", err)
	}
	s.start()
	one.awaitConnected(true)
	if one.backend("a").Overridden {
		t.Error("a failed command was applied")
	}
}

func TestAStartDoesNotNeedNATS(t *testing.T) {
	t.Parallel()
	s := newServer(t, "")
	s.stop()
	one := s.prepare("one", plain, saved("a", 0))
	one.Config.JoinTimeout = config.Duration(one.heartbeatInterval)
	if status := one.join().Status(); status.Connected || status.CaughtUp || status.Problem == "" || one.backend("a").Weight != 0 {
		t.Errorf("status %+v, backend %+v", status, one.backend("a"))
	}
	s.start()
	await(t, "it has caught up", func() bool { return one.Status().CaughtUp })
}

func TestStatusWarnsOfNodesThatDiffer(t *testing.T) {
	t.Parallel()
	s := newServer(t, "")
	one := s.node("one", plain)
	s.node("one", document("b", "a")+small)
	s.node("other", document("a")+small+"hash_seed: swordfish\n")
	await(t, "all are listed", func() bool { return len(one.Status().Nodes) == 3 })
	status := one.Status()
	if len(status.Nodes[1].Differs) > 0 || !slices.Equal(status.Nodes[2].Differs, []string{"hash_seed", "backends"}) ||
		len(status.Warnings) != 2 || !strings.Contains(status.Warnings[1], `several nodes are named "one"`) {
		t.Errorf("status %+v", status)
	}
}

func TestADrainWaitsForALaggingNodeUntilItIsDead(t *testing.T) {
	t.Parallel()
	s := newServer(t, "")
	one := s.node("one", plain)
	before := one.heartbeat()
	before.Instance, before.Name, before.Mapping = 1, "lagging", mappingVersion+1
	one.drain("a")
	one.members.onHeartbeat(before)
	if left := one.left("a"); !strings.Contains(left.Incomplete, "lagging") {
		t.Errorf("the count is %+v", left)
	}
	if differs := one.Status().Nodes[0].Differs; !slices.Equal(differs, []string{"mapping"}) {
		t.Errorf("it differs in %v", differs)
	}
	await(t, "it is forgotten", func() bool { return one.left("a") == report.ClusterFlows{} })
}
