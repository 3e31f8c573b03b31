package cluster

import (
	"strings"
	"testing"
	"time"

	"github.com/weir-lb/weir/internal/report"
)

func TestOverridesFollowARollingRename(t *testing.T) {
	t.Parallel()
	s, renamed := newServer(t, ""), strings.Replace(plain, `"a"`, `"x"`, 1)
	one, two := s.node("one", plain), s.node("two", plain)
	two.open(0, 100)
	one.drain("a")
	two.awaitWeight("a", 0)
	one.reload(renamed)
	if one.backend("x").Weight != 0 {
		t.Error("the rename ended the drain")
	}
	await(t, "one counts two's flows", func() bool {
		return one.Draining("web", report.Backend{Name: "x"}).Flows == two.backend("a").Flows && two.backend("a").Flows > 0
	})
	check(t, one.Override("web", "x", new(3.0)))
	two.awaitWeight("a", 3)
	check(t, two.Override("web", "a", nil))
	one.awaitWeight("x", 1)
	two.drain("a")
	s.node("late", renamed).awaitWeight("x", 0)
}

func TestOverridesFollowSwappedNames(t *testing.T) {
	t.Parallel()
	s, swapped := newServer(t, ""), strings.NewReplacer(`"a"`, `"b"`, `"b"`, `"a"`).Replace(plain)
	one, two := s.node("one", plain), s.node("two", plain)
	one.drain("a")
	one.reload(swapped)
	check(t, one.Override("web", "a", new(5.0)))
	two.awaitWeight("b", 5)
	late := s.node("late", swapped)
	if a, b, c := one.backend("b"), two.backend("a"), late.backend("b"); a.Weight+b.Weight+c.Weight != 0 || late.backend("a").Weight != 5 {
		t.Errorf("the drained server is %+v, %+v and %+v", a, b, c)
	}
}

func TestAnOverrideFollowsANewAddressAndLeavesTheOld(t *testing.T) {
	t.Parallel()
	s, moved := newServer(t, ""), strings.Replace(plain, "100.97", "100.7", 1)
	one := s.node("one", plain)
	one.drain("a")
	one.reload(moved)
	bucket, err := s.client().KeyValue(t.Context(), one.bucketName())
	check(t, err)
	await(t, "the bucket has the new address", func() bool {
		entry, err := bucket.Get(t.Context(), keyOf("web", "a"))
		return err == nil && strings.Contains(string(entry.Value()), "100.7:")
	})
	late := s.node("late", strings.Replace(moved, "]}\n", "{name: z, address: 198.51.100.97}]}\n", 1))
	if late.backend("a").Weight != 0 || late.backend("z").Weight != 1 {
		t.Errorf("a is %+v and z is %+v", late.backend("a"), late.backend("z"))
	}
}

func TestADeadlineSpreadsAndIsReplaced(t *testing.T) {
	t.Parallel()
	s := newServer(t, "")
	one, two := s.node("one", plain), s.node("two", plain)
	check(t, one.Drain("web", "a", time.Now().Add(200*time.Millisecond)))
	await(t, "it times out on two", func() bool { return two.backend("a").TimedOut })
	two.drain("a")
	await(t, "one drops the deadline", func() bool { return one.backend("a").Deadline.IsZero() })
}
