package page

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/weir-lb/weir/internal/report"
)

const (
	maxProblems = 12
	// A drop counts as a problem for this long, so that a brief one is seen.
	dropMemory = 30 * time.Second
	// Samples this old mean that weir is stuck, although its listener answers.
	staleAfter = 30 * time.Second
	nearlyFull = 0.9
)

// A level colours a part of the page. The empty one is well.
type level string

const (
	warn level = "warn"
	bad  level = "bad"
)

func (l level) severity() int { return slices.Index([]level{warn, bad}, l) + 1 }

// view is what the script shows. Its size does not grow with the config. Its JSON is not a stable interface.
type view struct {
	Node    string `json:"node"`
	Version string `json:"version"`
	// Problems has the worst first.
	Problems        []problem `json:"problems,omitempty"`
	ProblemsOmitted int       `json:"problems_omitted"`

	// Ages is how many seconds older than the latest each sample is, oldest first. Every series ends
	// with the latest. It is empty, as is all below, while weir starts or stops.
	Ages      []float32 `json:"ages,omitempty"`
	Forwarded []float32 `json:"forwarded"`
	Dropped   []float32 `json:"dropped"`
	Flows     []float32 `json:"flows"`
	Drops     []drop    `json:"drops,omitempty"`
	Tables    []table   `json:"tables"`
	Risk      string    `json:"risk"`
	Lcores    []lcore   `json:"lcores,omitempty"`

	// Conditions counts all backends by theirs.
	Conditions map[string]int `json:"conditions"`
	AllCount   int            `json:"service_count"`
	Services   []service      `json:"services,omitempty"`
	Paging     paging         `json:"paging"`

	Ports   []item `json:"ports,omitempty"`
	BGP     *group `json:"bgp,omitempty"`
	Cluster *group `json:"cluster,omitempty"`
}

type problem struct {
	Level  level  `json:"level"`
	Title  string `json:"title"`
	Detail string `json:"detail,omitempty"`
	Fix    string `json:"fix,omitempty"`
}

type drop struct {
	report.DropAdvice
	Reason string  `json:"reason"`
	Total  uint64  `json:"total"`
	Rate   float64 `json:"rate"`
	Level  level   `json:"level"`
}

type table struct {
	Name     string `json:"name"`
	Used     uint64 `json:"used"`
	Capacity uint64 `json:"capacity"`
	Level    level  `json:"level"`
}

type lcore struct {
	Load  float64 `json:"load"`
	Rate  float64 `json:"rate"`
	Level level   `json:"level"`
}

func (v *view) problem(l level, title, detail, fix string) level {
	v.Problems = append(v.Problems, problem{l, title, detail, fix})
	return l
}

func (v *view) rankProblems() {
	slices.SortStableFunc(v.Problems, func(a, b problem) int { return b.Level.severity() - a.Level.severity() })
	shown := min(len(v.Problems), maxProblems)
	v.Problems, v.ProblemsOmitted = v.Problems[:shown], len(v.Problems)-shown
}

func (v *view) addHistory(h *history, advice func(string) report.DropAdvice, now time.Time) {
	if age := now.Sub(h.now()); age > staleAfter {
		v.problem(bad, "The figures are out of date", fmt.Sprintf("weir last read its counters %s ago", age.Round(time.Second)), "")
	}
	for _, at := range h.times.since(0, h.count) {
		v.Ages = append(v.Ages, float32(h.now().Sub(at).Round(time.Second).Seconds()))
	}
	v.Forwarded, v.Dropped, v.Flows = h.forwarded.since(1, h.count), h.dropped.since(1, h.count), h.flows.since(0, h.count)
	v.addDrops(h, advice)
	v.addTables(h.latest)
	for i, l := range h.latest.Lcores {
		var out lcore
		if before := h.previous.Lcores[i]; h.seconds > 0 {
			out = lcore{Load: l.LoadSince(before, h.seconds), Rate: h.rate(report.Growth(before.Packets, l.Packets))}
		}
		if out.Load >= nearlyFull {
			out.Level = v.problem(warn, fmt.Sprintf("Lcore %d is nearly always busy", i), "", "add CPUs to dpdk.lcores, or add a node")
		}
		v.Lcores = append(v.Lcores, out)
	}
}

func (v *view) addDrops(h *history, advice func(string) report.DropAdvice) {
	for reason, total := range h.latest.Drops {
		if total == 0 {
			continue
		}
		d := drop{DropAdvice: advice(reason), Reason: reason, Total: total, Rate: h.rate(report.Growth(h.previous.Drops[reason], total))}
		if d.Fault && h.now().Sub(h.lastDrop[reason]) < dropMemory {
			d.Level = warn
		}
		v.Drops = append(v.Drops, d)
	}
	slices.SortFunc(v.Drops, func(a, b drop) int {
		return cmp.Or(b.Level.severity()-a.Level.severity(), cmp.Compare(b.Rate, a.Rate), cmp.Compare(b.Total, a.Total), cmp.Compare(a.Reason, b.Reason))
	})
	for _, d := range v.Drops {
		if d.Level != "" {
			v.problem(d.Level, "Packets are dropped as "+d.Reason, d.Cause, d.Fix)
		}
	}
}

func (v *view) addTables(s *report.Status) {
	// A full table of recent flows is no fault in itself: the risk says whether anything is lost.
	v.Tables = []table{{Name: "Recent", Used: s.Flows.Recent, Capacity: s.Flows.RecentCapacity}}
	add := func(name string, used, capacity uint64) {
		t := table{Name: name, Used: used, Capacity: capacity}
		if report.Part(used, capacity) >= nearlyFull {
			t.Level = v.problem(warn, name+" flows nearly fill their table", "", "raise flows.capacity")
		}
		v.Tables = append(v.Tables, t)
	}
	add("Established", s.Flows.Established, s.Flows.Capacity)
	if s.FullNAT != nil {
		add("Full NAT", s.FullNAT.Connections, s.FullNAT.Capacity)
	}
	if v.Risk = s.ChangeRisk.String(); s.ChangeRisk.Level == report.SeriousRisk {
		v.problem(warn, "Connections are at risk", s.ChangeRisk.Message, s.ChangeRisk.Fix)
	}
}
