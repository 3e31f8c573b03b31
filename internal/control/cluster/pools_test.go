package cluster

import (
	"net/netip"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/pools"
)

func editOfC(action pools.Action) pools.Edit {
	return pools.Edit{
		Action: action, Service: "web", VIP: vip, Protocol: config.TCP, Port: 80,
		Backend: config.Backend{Name: "c", Address: netip.MustParseAddr("198.51.100.99"), Weight: 2},
	}
}

func (r *rig) awaitEdit(action pools.Action) {
	r.tb.Helper()
	await(r.tb, r.Config.Node+" has the edit "+string(action), func() bool {
		edits := r.Edits()
		return len(edits) == 1 && edits[0].Action == action
	})
}

func TestEditOfVersion1(t *testing.T) {
	want := overrideOfEdit(editOfC(pools.Add))
	text, err := os.ReadFile("testdata/v1/edit.json")
	check(t, err)
	key := keyOf(want.Service, "")
	got, err := parseOverride(key, text)
	if check(t, err); *got.Edit != *want.Edit {
		t.Errorf("read %+v; want %+v", got.Edit, want.Edit)
	}
	for _, bad := range [][2]string{{`"edit":{"version":1`, `"edit":{"version":2`}, {`"add"`, `"explode"`}, {`"198.51.100.99"`, `"198.51.100.98"`}} {
		if _, err := parseOverride(key, []byte(strings.Replace(string(text), bad[0], bad[1], 1))); err == nil {
			t.Errorf("%s is accepted", bad[1])
		}
	}
}

func TestEditsConverge(t *testing.T) {
	t.Parallel()
	s := newServer(t, "")
	one, two := s.node("one", plain), s.node("two", plain)
	check(t, one.Edit(editOfC(pools.Add)))
	two.awaitEdit(pools.Add)

	two.stop()
	saved := two.Edits()
	check(t, one.Edit(editOfC(pools.Remove)))
	await(t, "the removal has the server's time", func() bool { return one.Edits()[0].SetAt.Sub(saved[0].SetAt) > time.Microsecond })
	s.stop()
	s.loseData()
	s.start()
	two = s.prepare("two", plain)
	two.overrides.importEdits(saved)
	two.join().awaitEdit(pools.Remove)
	s.node("late", plain).awaitEdit(pools.Remove)
}

func TestAnEditEndsOnceItIsSpentEverywhere(t *testing.T) {
	t.Parallel()
	s := newServer(t, "")
	one, two := s.node("one", plain), s.node("two", plain)
	check(t, one.Edit(editOfC(pools.Add)))
	two.awaitEdit(pools.Add)
	for range 3 * staleBeats {
		one.SetSpent(one.Edits())
		time.Sleep(one.heartbeatInterval)
	}
	if edits := one.Edits(); edits[0].Action != pools.Add {
		t.Fatalf("it ended while a node needs it: %v", edits)
	}
	two.SetSpent(two.Edits())
	one.awaitEdit(pools.None)
}
