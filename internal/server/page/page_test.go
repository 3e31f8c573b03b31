package page

import (
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"net/url"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/weir-lb/weir/internal/report"
)

const interval = 5 * time.Second

// A node feeds a page with statuses, one interval apart.
type node struct {
	*Page
	now      time.Time
	rest     report.Status
	notReady error
}

func newNode() *node {
	n := &node{now: time.Now()}
	n.Page = New(Options{
		Ready:    func() error { return n.notReady },
		Complete: func(s *report.Status) { *s = n.rest },
		Advice:   func(reason string) report.DropAdvice { return report.DropAdvice{Fault: reason == "no_route"} },
	})
	return n
}

func (n *node) record(s *report.Status) {
	n.now = n.now.Add(interval)
	n.Record(s, n.now)
}

func (n *node) ask(query string) *view {
	values, _ := url.ParseQuery(query)
	return n.view(parseQuery(values), n.now)
}

func (n *node) problems() (titles []string) {
	for _, p := range n.ask("").Problems {
		titles = append(titles, p.Title)
	}
	return titles
}

// busy is a status in which every backend is up and has one flow.
func busy(services, backends int) *report.Status {
	s := &report.Status{Services: make([]report.Service, services)}
	for i := range s.Services {
		s.Services[i] = report.Service{Name: fmt.Sprint("s", i), VIP: netip.MustParseAddr("198.51.100.1")}
		for j := range backends {
			s.Services[i].Backends = append(s.Services[i].Backends, report.Backend{
				Name: fmt.Sprint("b", j), Address: netip.AddrFrom4([4]byte{192, 0, 2, byte(j)}), State: "up", Reachable: true, Share: 1 / float64(backends), Flows: 1,
			})
		}
	}
	return s
}

func TestHistoryFollowsABackendByName(t *testing.T) {
	n := newNode()
	for range 2 * kept {
		n.record(busy(2, 2))
	}
	s := busy(1, 4)
	slices.Reverse(s.Services[0].Backends)
	s.Services[0].Backends[3].Flows = 5
	n.record(s)
	v := n.ask("")
	added, old := v.Services[0].Backends[0], v.Services[0].Backends[3]
	if len(v.Ages) != kept || v.Ages[0] != 300 || len(old.MeasuredHistory) != kept || len(added.MeasuredHistory) != 1 {
		t.Fatalf("ages %v, an old backend's history %v, a new one's %v", v.Ages, old.MeasuredHistory, added.MeasuredHistory)
	}
	if !slices.Equal(old.IntendedHistory[kept-2:], []uint16{5000, 2500}) || !slices.Equal(old.MeasuredHistory[kept-2:], []uint16{5000, 6250}) {
		t.Errorf("intended %v, measured %v", old.IntendedHistory, old.MeasuredHistory)
	}
	if len(n.history.services) != 1 {
		t.Error("a removed service keeps its history")
	}
}

func TestPacketsAreMeasuredWhereThereAreNoFlows(t *testing.T) {
	n := newNode()
	for _, packets := range [][2]uint64{{900, 0}, {910, 30}, {910, 30}} {
		s := busy(1, 2)
		for i, total := range packets {
			s.Services[0].Backends[i].Flows, s.Services[0].Backends[i].Packets = 0, total
		}
		n.record(s)
	}
	if b := n.ask("").Services[0].Backends[0]; !slices.Equal(b.MeasuredHistory, []uint16{2500, noTraffic}) || b.Measured != nil {
		t.Errorf("got %+v", b)
	}
}

func TestNotesSayHowABackendCameAbout(t *testing.T) {
	n, s := newNode(), busy(1, 2)
	s.PoolEdits = []report.PoolBackend{{Service: "s0", Name: "old", Origin: report.Removed}}
	b := &s.Services[0].Backends[0]
	b.Added, b.Weight, b.EffectiveWeight = true, 10, 1
	b.Agent, b.SlowStart = &report.Agent{State: "ready", Percent: 50, Problem: "timeout"}, &report.SlowStart{Percent: 20}
	n.record(s)
	got, want := n.ask("").Services[0], []string{"added by a command", "weight 10 x 50% agent x 20% slow start = 1", "agent: timeout"}
	if got.Removed != "old" || got.Backends[0].Weight != 1 || !slices.Equal(got.Backends[0].Notes, want) || got.Backends[1].Notes != nil {
		t.Errorf("got %+v", got)
	}
}

func TestASampleOnTheHeelsOfAnotherIsSkipped(t *testing.T) {
	n := newNode()
	n.record(&report.Status{})
	n.Record(&report.Status{Packets: report.Packets{Forwarded: 10}}, n.now.Add(time.Millisecond))
	n.record(&report.Status{Packets: report.Packets{Forwarded: 50}})
	if got := n.ask("").Forwarded; !slices.Equal(got, []float32{10}) {
		t.Errorf("got the rates %v", got)
	}
}

func TestRecordMakesNoGarbage(t *testing.T) {
	n, s := newNode(), busy(256, 16)
	if allocs := testing.AllocsPerRun(5, func() { n.record(s) }); allocs > 0 {
		t.Errorf("%g allocations a sample", allocs)
	}
}

func TestAnswersAreBounded(t *testing.T) {
	for _, size := range [][2]int{{4096, 15}, {15, 4096}} {
		n, s := newNode(), busy(size[0], size[1])
		last := &s.Services[size[0]-1]
		last.Backends[size[1]-1].Health = "down"
		for range kept {
			n.record(s)
		}
		for _, query := range []string{"", "q=B1", "page=-1", "page=9223372036854775807", "service=s1", "service=s1&page=99999", "q=192.0.2.7"} {
			v := n.ask(query)
			if text, err := json.Marshal(v); err != nil || len(text) > 100_000 || len(v.Services) == 0 || len(v.Services[0].Backends) == 0 {
				t.Errorf("%v, %q: %d services in %d bytes, %v", size, query, len(v.Services), len(text), err)
			}
		}
		if first := n.ask("").Services[0]; first.Name != last.Name || first.Backends[0].Condition != "down" {
			t.Errorf("%v: the first is %s of %s", size, first.Backends[0].Name, first.Name)
		}
	}
}

func TestOnlyFreshFaultsAmongDropsAreProblems(t *testing.T) {
	n := newNode()
	for i, step := range []struct {
		noRoute uint64
		want    int
	}{{0, 0}, {0, 0}, {1, 1}, {1, 1}, {1, 1}, {1, 1}, {1, 1}, {1, 1}, {1, 0}} {
		n.record(&report.Status{Drops: map[string]uint64{"no_route": step.noRoute, "not_for_us": uint64(i)}})
		if got := n.problems(); len(got) != step.want {
			t.Errorf("sample %d: %q", i, got)
		}
	}
}

func TestProblems(t *testing.T) {
	const secret = "hunter2"
	for want, change := range map[string]func(*node, *report.Status){
		"not ready":      func(n *node, _ *report.Status) { n.notReady = errors.New("link_down") },
		"has no link":    func(n *node, _ *report.Status) { n.rest.Ports = []report.Port{{}} },
		"reload failed":  func(n *node, _ *report.Status) { n.rest.Reloads = &report.Reloads{LastError: secret} },
		"NATS":           func(n *node, _ *report.Status) { n.rest.Cluster = &report.Cluster{Problem: secret} },
		"nearly fill":    func(_ *node, s *report.Status) { s.Flows = report.Flows{Established: 95, Capacity: 100} },
		"at risk":        func(_ *node, s *report.Status) { s.ChangeRisk.Level = report.SeriousRisk },
		"unreachable in": func(_ *node, s *report.Status) { s.Services[0].Backends[0].Reachable = false },
		"are running out": func(_ *node, s *report.Status) {
			s.Services[0].SourcePorts = &report.SourcePorts{Used: 9, Capacity: 10}
		},
	} {
		n, s := newNode(), busy(1, 2)
		change(n, s)
		n.record(s)
		if got := n.problems(); len(got) != 1 || !strings.Contains(got[0], want) {
			t.Errorf("got %q, want %q", got, want)
		}
		if text, err := json.Marshal(n.ask("")); err != nil || strings.Contains(string(text), secret) {
			t.Errorf("%s: %v: %s", want, err, text)
		}
	}
}

func TestDevicesAreLeftAloneOutsideARun(t *testing.T) {
	n := newNode()
	n.options.Complete = func(*report.Status) { t.Error("Complete was called") }
	before := n.problems()
	n.record(busy(1, 1))
	n.Stop()
	if after := n.problems(); len(before) != 1 || len(after) != 1 {
		t.Errorf("before the start %q, after the stop %q", before, after)
	}
}

func TestRoutes(t *testing.T) {
	mux := http.NewServeMux()
	newNode().AddRoutes(mux)
	for request, want := range map[string]int{
		"GET /": 200, "GET /page/main.js": 200, "GET /page/data": 200, "GET /page/absent": 404, "GET /absent": 404, "POST /": 405, "POST /page/data": 405,
	} {
		method, path, _ := strings.Cut(request, " ")
		w := httptest.NewRecorder()
		mux.ServeHTTP(w, httptest.NewRequest(method, path, nil))
		if w.Code != want || want == 200 && !strings.Contains(w.Header().Get("Content-Security-Policy"), "default-src 'none'") {
			t.Errorf("%s: %d, %v", request, w.Code, w.Header())
		}
	}
}
