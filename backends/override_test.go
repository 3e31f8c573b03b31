package backends

import (
	"errors"
	"math"
	"net/netip"
	"slices"
	"strings"
	"testing"
)

func TestOverridesLastUntilResetOrRemoval(t *testing.T) {
	c, _ := start(t, with(web("a", "b")))
	succeeds(t, c.Override(Override{"web", "a", 3}))
	old := apply(t, c, web("a=7", "b"))["a"]
	expect(t, c, "up 0.75, up 0.25")

	moved := web("a=7", "b")
	moved.VIP = netip.MustParseAddr("198.51.100.2")
	if apply(t, c, moved)["a"].ID == old.ID {
		t.Error("a service on another VIP kept its ids")
	}
	expect(t, c, "up 0.75, up 0.25")
	succeeds(t, c.Reset("web", "a"))
	expect(t, c, "up 0.875, up 0.125")

	succeeds(t, c.Override(Override{"web", "b", 0}))
	expect(t, c, "up 1, draining 0")
	apply(t, c, web("a"))
	apply(t, c, web("a", "b"))
	expect(t, c, "up 0.5, up 0.5")
}

func TestReplaceOverrides(t *testing.T) {
	c, _ := start(t, with(web("a", "b", "c=2")))
	succeeds(t, c.Override(Override{"web", "c", 9}))
	version, set := c.Snapshot().Version, []Override{{"web", "a", 0}, {"web", "b", 6}, {"web", "gone", 1}}
	for range 2 {
		if skipped, err := c.ReplaceOverrides(set); err != nil || !slices.Equal(skipped, set[2:]) {
			t.Fatalf("skipped %v: %v", skipped, err)
		}
	}
	for _, bad := range []float64{-1, math.NaN(), math.Inf(1), 1e-10} {
		if _, err := c.ReplaceOverrides([]Override{{"web", "a", 1}, {"web", "b", bad}}); err == nil || c.Override(Override{"web", "b", bad}) == nil {
			t.Errorf("the weight %g was accepted", bad)
		}
	}
	expect(t, c, "draining 0, up 0.75, up 0.25")
	if made := c.Snapshot().Version - version; made != 1 {
		t.Errorf("made %d snapshots; want 1", made)
	}
}

func TestUnknownNamesGetHints(t *testing.T) {
	c, _ := start(t, with(web("rack/one", "rack/two", "spare", "tiny")))
	for given, want := range map[names]string{
		{"WEB", "spare"}:    `there is no service "WEB"; did you mean "web"?`,
		{"", "spare"}:       `there is no service ""; expected one of "web"`,
		{"web", "rack/tow"}: `there is no backend "rack/tow" in service "web"; did you mean "rack/two"?`,
		{"web", "\x1b[2J"}:  `and 1 more that weir status lists`,
	} {
		if err := c.Reset(given.service, given.backend); !errors.Is(err, ErrNotFound) || !strings.HasSuffix(err.Error(), want) {
			t.Errorf("got %v; want %s", err, want)
		}
	}
}

func TestStandingsOutlastARestart(t *testing.T) {
	first := startChecked(t, checked("a", "b", "c", "d", "e"))
	judge(t, first, Up, "a", "b", "e")
	judge(t, first, Down, "c")
	succeeds(t, first.Override(Override{"web", "b", 0}))
	o := Options{Checked: true, Standings: first.Snapshot().Standings()}
	second, _ := startWith(t, with(checked("a", "b", "c", "d")), o)
	expect(t, second, "up 1, draining 0, down 0!, unknown 0")
	unchecked, _ := startWith(t, with(web("a", "b", "c")), o)
	expect(t, unchecked, "up 0.5, draining 0, up 0.5")
}

func TestSavedHealthIsNotGivenToAnotherServer(t *testing.T) {
	first := startChecked(t, checked("a", "b", "c", "d"))
	judge(t, first, Up, "a", "b", "d")
	judge(t, first, Down, "c")
	succeeds(t, first.Override(Override{"web", "d", 0}))
	edited := checked("a", "b", "c", "d")
	edited.Backends[1].Address = netip.MustParseAddr("192.0.2.201")
	edited.Backends[2].Port = 8080
	edited.Backends[3].Address = netip.MustParseAddr("192.0.2.202")
	second, _ := startWith(t, with(edited), Options{Checked: true, Standings: first.Snapshot().Standings()})
	expect(t, second, "up 1, unknown 0, unknown 0, draining 0")
}
