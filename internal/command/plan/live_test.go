package plan

import (
	"encoding/json"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"github.com/weir-lb/weir/backends"
	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/packet/flows"
	"github.com/weir-lb/weir/internal/packet/wire"
	"github.com/weir-lb/weir/internal/report"
)

func TestPreviewOfAccessLists(t *testing.T) {
	snapshot := func(name, deny string) *backends.Snapshot {
		cfg, err := config.Parse("test", fmt.Appendf(nil,
			"ports: [{interface: eth1}]\nservices: [{name: %s, vip: 198.51.100.1, port: 80, deny: [%s], backends: [%s]}]", name, deny, a))
		if err != nil {
			t.Fatal(err)
		}
		return &backends.Snapshot{Config: cfg, Services: []*backends.Service{{Backends: []backends.Backend{{Weight: 1, Share: 1, KeepsFlows: true}}}}}
	}
	flow := func(client string) flows.Record {
		return flows.Record{Client: wire.AddrOf(netip.MustParseAddr(client)), Port: 80}
	}
	live := Live{
		Before: snapshot("web", "203.0.113.1"), After: snapshot("www", "203.0.113.1, 203.0.113.2"),
		Status: report.Status{Services: []report.Service{{Backends: []report.Backend{{Flows: 3}}}}},
		Walk: func(visit func([]flows.Place, []flows.Record) bool) bool {
			return visit([]flows.Place{{Protocol: wire.TCP, Service: "web", Backend: "a"}}, []flows.Record{flow("203.0.113.2"), flow("203.0.113.3"), flow("203.0.113.4")})
		},
	}
	preview := live.Preview()
	if text, err := json.Marshal(preview); err != nil || strings.Contains(string(text), "203.0.113") {
		t.Errorf("the preview repeats the lists: %s, %v", text, err)
	}
	if len(live.Before.Config.Services[0].Deny) != 1 {
		t.Error("the preview changed the config in force")
	}
	p, err := FromPreview(&preview, false)
	if err != nil {
		t.Fatal(err)
	}
	if notes := p.Services[0].Notes; len(notes) != 1 || !strings.Contains(notes[0], "deny: 1 to 2") {
		t.Errorf("the notes are %q", notes)
	}
	if want := []report.BrokenFlows{{Service: "web", Backend: "a", Flows: 1, Cause: report.Denied}}; !slices.Equal(p.Breakage.Backends, want) {
		t.Errorf("got %+v, want %+v", p.Breakage.Backends, want)
	}
}
