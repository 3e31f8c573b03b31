package state

import (
	"errors"
	"net/netip"
	"os"
	"slices"
	"testing"
	"time"

	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/pools"
)

func TestPoolsOfVersion1(t *testing.T) {
	vip, at := netip.MustParseAddr("198.51.100.1"), time.Date(2030, 1, 2, 3, 4, 5, 6, time.UTC)
	want := []pools.Edit{
		{Action: pools.Add, Service: "web", VIP: vip, Protocol: config.UDP, Port: 443, SetAt: at, Backend: config.Backend{
			Name: "c", Address: netip.MustParseAddr("192.0.2.13"), Port: 8443, Weight: 2.5, MAC: config.MAC{2, 0, 0, 0, 0, 1}, QUICID: "ed793a",
		}},
		{Action: pools.Remove, Service: "web", VIP: vip, Protocol: config.UDP, Port: 443, SetAt: at, Backend: config.Backend{
			Name: "a", Address: netip.MustParseAddr("192.0.2.11"), Weight: 1,
		}},
	}
	d := open(t, t.TempDir())
	check(t, d.saveEdits(want))
	for _, file := range [][]byte{contents(t, d.pools.path), contents(t, "testdata/edited/pools")} {
		check(t, os.WriteFile(d.pools.path, file, 0o600))
		if got, err := d.loadEdits(); err != nil || !slices.Equal(got, want) {
			t.Errorf("read %v, %v; want %v", got, err, want)
		}
	}
	check(t, d.saveEdits(nil))
	if _, err := os.Stat(d.pools.path); !os.IsNotExist(err) {
		t.Errorf("no edits left a file: %v", err)
	}
	check(t, d.saveEdits([]pools.Edit{{Action: "explode"}}))
	if got, err := d.loadEdits(); !errors.Is(err, errDamaged) || got != nil {
		t.Errorf("an impossible edit gives %v, %v", got, err)
	}
}
