package state

import (
	"net/netip"
	"os"
	"slices"
	"testing"
	"time"

	"github.com/weir-lb/weir/backends"
)

func TestStandingsWithEveryOptionalField(t *testing.T) {
	want := []backends.Standing{
		{Service: "web", Backend: "a", Deadline: time.Date(2030, 1, 2, 3, 4, 5, 6, time.UTC), Health: backends.Up, Server: netip.MustParseAddrPort("192.0.2.11:0")},
		{Service: "web", Backend: "b", Health: backends.Down, Server: netip.MustParseAddrPort("[2001:db8::12]:8080")},
		{Service: "web", Backend: "c", Agent: "drain 50%", RampBegan: time.Date(2030, 1, 2, 3, 4, 5, 6, time.UTC)},
		{Service: "web", Backend: "d", Agent: "stopped weight:20 #disk full"},
	}
	d := open(t, t.TempDir())
	check(t, d.SaveStandings(want))
	for _, file := range [][]byte{contents(t, d.standings.path), contents(t, "testdata/agents/standings")} {
		check(t, os.WriteFile(d.standings.path, file, 0o600))
		if got, err := d.LoadStandings(); err != nil || !slices.Equal(got, want) {
			t.Errorf("read %v, %v; want %v", got, err, want)
		}
	}
}
