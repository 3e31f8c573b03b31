package backends

import (
	"testing"

	"github.com/weir-lb/weir/config"
)

func renamed(s config.Service, names ...string) config.Service {
	for i, name := range names {
		s.Backends[i].Name = name
	}
	return s
}

func TestABackendKeepsItsStateUnderANewName(t *testing.T) {
	for _, names := range [][]string{{"x", "y", "z"}, {"b", "a", "c"}, {"b", "c", "a"}} {
		c := startChecked(t, checked("a", "b", "c"))
		judge(t, c, Up, "a", "b")
		judge(t, c, Down, "c")
		succeeds(t, c.Override(Override{Service: "web", Backend: "a"}))
		before, next := c.Snapshot(), renamed(checked("a", "b", "c"), names...)
		after := apply(t, c, next)
		for i, b := range before.Services[0].Backends {
			if got := after[names[i]]; got != b {
				t.Errorf("as %s, %+v became %+v", names[i], b, got)
			}
		}
		restarted, _ := startWith(t, with(next), Options{Checked: true, Standings: before.Standings()})
		expect(t, restarted, "draining 0, up 1, down 0!")
	}
}

func TestTheServerDecidesBeforeTheName(t *testing.T) {
	c, _ := start(t, with(web("a", "b")))
	before := byName(c.Snapshot())
	after := apply(t, c, renamed(web("a", "c"), "x", "a"))
	if id := after["a"].ID; after["x"].ID != before["a"].ID || id == before["a"].ID || id == before["b"].ID {
		t.Errorf("%+v became %+v", before, after)
	}
}
