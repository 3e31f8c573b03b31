package readiness

import (
	"net/netip"
	"slices"
	"testing"

	"github.com/weir-lb/weir/backends"
	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/report"
)

var addr = netip.MustParseAddr

func TestSelectVIPs(t *testing.T) {
	const unreachable, busy = 1, 2
	var (
		up       = backends.Backend{Weight: 1, Share: 1, KeepsFlows: true}
		down     = backends.Backend{ID: busy, Weight: 1}
		lost     = backends.Backend{ID: unreachable, Weight: 1, Share: 1, KeepsFlows: true}
		draining = backends.Backend{ID: busy, KeepsFlows: true}
		drained  = backends.Backend{KeepsFlows: true}
	)
	for i, tc := range []struct {
		first, second backends.Backend
		want          report.Withheld
		counts        bool
	}{
		{down, up, "", false},
		{draining, up, "", false},
		{down, draining, "", true},
		{down, lost, report.NoBackend, false},
		{drained, down, report.NoBackend, true},
		{drained, drained, report.Drained, true},
	} {
		vip := addr("198.51.100.1")
		s := &backends.Snapshot{
			Config:   &config.Config{Services: []config.Service{{VIP: vip, Announce: config.AnnounceBGP}, {VIP: vip, Announce: config.AnnounceNone}, {VIP: vip.Next()}}},
			Services: []*backends.Service{{Backends: []backends.Backend{tc.first}}, {Backends: []backends.Backend{tc.second}}, {Backends: []backends.Backend{up}}},
		}
		counted := false
		got := selectVIPs(s, func(id uint32) bool { return id != unreachable }, func(id uint32) bool {
			counted = true
			return id == busy
		})
		if !slices.Equal(got, []VIP{{vip, config.AnnounceBGP, tc.want}, {Address: vip.Next()}}) || counted != tc.counts {
			t.Errorf("case %d: got %v and counted flows: %v, want %q and %v", i, got, counted, tc.want, tc.counts)
		}
	}
}

func TestARejectingServiceKeepsItsVIP(t *testing.T) {
	const unreachable = 1
	for b, want := range map[backends.Backend]report.Withheld{
		{Weight: 1, State: backends.Down}:                  "",
		{Weight: 1, State: backends.Down, ID: unreachable}: report.NoBackend,
		{Weight: 1, State: backends.Unknown}:               report.NoBackend,
		{State: backends.Draining}:                         report.Drained,
	} {
		s := &backends.Snapshot{
			Config:   &config.Config{Services: []config.Service{{VIP: addr("198.51.100.1"), WhenAllDown: config.AllDownReject}}},
			Services: []*backends.Service{{Backends: []backends.Backend{b}}},
		}
		if got := selectVIPs(s, func(id uint32) bool { return id != unreachable }, nil)[0].Reason; got != want {
			t.Errorf("%+v: got %q, want %q", b, got, want)
		}
	}
}
