package readiness

import (
	"errors"
	"net/netip"
	"testing"

	"go.uber.org/zap"

	"github.com/weir-lb/weir/backends"
	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/packet/handle"
	"github.com/weir-lb/weir/internal/packet/route"
	"github.com/weir-lb/weir/internal/report"
)

// A plane has one L2 VIP with one backend, and two ports of which the first is on the VIP's subnet.
type plane struct {
	view     *view
	answered []netip.Addr
}

type view struct {
	down        [2]bool
	unreachable bool
}

var vip = addr("192.0.2.100")

func (p *plane) Outlook() handle.View        { return p.view }
func (p *plane) Census(handle.View) []uint32 { return []uint32{0} }
func (p *plane) AnswerFor(vips []netip.Addr) { p.answered = vips }
func (v *view) Reaches(uint32) bool          { return !v.unreachable }
func (v *view) RetiredSources() []netip.Addr { return nil }

func (v *view) Snapshot() *backends.Snapshot {
	return &backends.Snapshot{
		Config:   &config.Config{Services: []config.Service{{VIP: vip, Announce: config.AnnounceL2}}},
		Services: []*backends.Service{{Backends: []backends.Backend{{Weight: 1, Share: 1}}}},
	}
}

func (v *view) Routes() *route.Table {
	return &route.Table{Ports: []route.Port{{Down: v.down[0], Addresses: []netip.Prefix{netip.MustParsePrefix("192.0.2.2/24")}}, {Down: v.down[1]}}}
}

func TestVerdicts(t *testing.T) {
	var stall error
	p := &plane{view: &view{}}
	m := New(Options{Alive: func() error { return stall }, Joined: func() bool { return true }, Log: zap.NewNop()})
	for _, step := range []struct {
		name      string
		do        func()
		node, vip report.Withheld
		answers   bool
	}{
		{"attached", func() { m.Attach(p) }, report.Starting, report.Starting, false},
		{"started", m.Started, "", "", true},
		{"no backend", func() { p.view = &view{unreachable: true} }, "", report.NoBackend, true},
		{"the VIP's link is down", func() { p.view = &view{down: [2]bool{true, false}} }, "", report.LinkDown, false},
		{"every link is down", func() { p.view = &view{down: [2]bool{true, true}} }, report.LinkDown, report.LinkDown, false},
		{"a port in use fails", func() { p.view = &view{}; m.ReportPort(1, Fault{Reason: report.PortReset}) }, report.PortReset, report.PortReset, false},
		{"the routes avoid it", func() { p.view = &view{down: [2]bool{false, true}} }, "", "", true},
		{"a host fault", func() { m.Report("rules", Fault{Reason: report.HostFault}) }, report.HostFault, report.HostFault, false},
		{"a stall too", func() { stall = errors.New("stalled") }, report.LcoreStalled, report.LcoreStalled, false},
		{"both end", func() { stall = nil; m.Report("rules", Fault{}) }, "", "", true},
		{"another node owns it", func() { m.SetOwned(nil) }, "", "", false},
		{"this one does", func() { m.SetOwned([]netip.Addr{vip}) }, "", "", true},
		{"stopping", m.Stopping, report.Stopping, report.Stopping, true},
	} {
		step.do()
		if v := m.Refresh(); v.Reason != step.node || v.VIPs[0].Reason != step.vip || (len(p.answered) > 0) != step.answers {
			t.Errorf("%s: the node is %q, the VIP is %q, and ARP is answered for %v", step.name, v.Reason, v.VIPs[0].Reason, p.answered)
		}
	}
}
