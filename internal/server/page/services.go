package page

import (
	"bytes"
	"cmp"
	"fmt"
	"net/netip"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/weir-lb/weir/internal/report"
)

const (
	servicesPerPage    = 12
	backendsPerService = 8
	// backendsPerPage applies when one service is shown alone.
	backendsPerPage = 64
)

// A query chooses one service by name, or those that match a search.
type query struct {
	service string
	search  []byte
	page    int
	scratch []byte
}

func parseQuery(values url.Values) query {
	page, _ := strconv.Atoi(values.Get("page")) // anything else is the first
	return query{service: values.Get("service"), search: bytes.ToLower([]byte(strings.TrimSpace(values.Get("q")))), page: page}
}

// matches makes no garbage, because a search may try 65,535 backends.
func (q *query) matches(name string, address netip.Addr) bool {
	if len(q.search) == 0 {
		return true
	}
	q.scratch = q.scratch[:0]
	for _, r := range name {
		q.scratch = utf8.AppendRune(q.scratch, unicode.ToLower(r))
	}
	q.scratch = address.AppendTo(append(q.scratch, 0))
	return bytes.Contains(q.scratch, q.search)
}

// paging places the shown services, or the backends of the only one, among all that were found.
type paging struct {
	Page  int `json:"page"`
	First int `json:"first"`
	End   int `json:"end"`
	Found int `json:"found"`
}

func paginate(found, size, page int) paging {
	page = min(max(page, 0), max(found-1, 0)/size)
	return paging{page, page * size, min((page+1)*size, found), found}
}

type service struct {
	Name     string     `json:"name"`
	VIP      netip.Addr `json:"vip"`
	Port     string     `json:"port"`
	Protocol string     `json:"protocol"`
	Forward  string     `json:"forward"`
	Level    level      `json:"level"`
	Summary  string     `json:"summary"`
	Flows    uint64     `json:"flows"`
	Rate     float64    `json:"rate"`
	Backends []backend  `json:"backends,omitempty"`
	// Removed names backends of the config file that a command has removed.
	Removed string `json:"removed,omitempty"`
	Count   int    `json:"backend_count"`
}

type backend struct {
	Name      string     `json:"name"`
	Address   netip.Addr `json:"address"`
	Condition string     `json:"condition"`
	Notes     []string   `json:"notes,omitempty"`
	Weight    float64    `json:"weight"`
	Flows     uint64     `json:"flows"`
	Intended  float64    `json:"intended"`
	// Measured is nil without traffic.
	Measured        *float64 `json:"measured"`
	IntendedHistory []uint16 `json:"intended_history,omitempty"`
	MeasuredHistory []uint16 `json:"measured_history,omitempty"`
}

// A trouble is something wrong with a service. They are in order of severity.
type trouble int

const (
	noBackend trouble = iota
	backendsDown
	portsScarce
	flowsAtRisk
	draining // is no fault, but is worth seeing
	untroubled
)

var troubles = [...]struct {
	level               level
	summary, title, fix string
}{
	noBackend:    {bad, "no backend", "No backend takes new flows of %s", "bring a backend up, or reset a drain"},
	backendsDown: {warn, "degraded", "A backend is down or unreachable in %s", ""},
	portsScarce:  {warn, "few source ports", "Source ports are running out in %s", "add addresses to fullnat.sources"},
	flowsAtRisk:  {level: warn, summary: "flows at risk"},
	draining:     {summary: "draining"},
	untroubled:   {},
}

func condition(b *report.Backend) string { return report.Condition(b.State, b.Health, b.Reachable) }

func backendTrouble(b *report.Backend) trouble {
	switch condition(b) {
	case "down", "unreachable":
		return backendsDown
	case "draining":
		return draining
	}
	return untroubled
}

func serviceTrouble(s *report.Service) trouble {
	worst, serves := untroubled, false
	for i := range s.Backends {
		b := &s.Backends[i]
		worst, serves = min(worst, backendTrouble(b)), serves || b.Share > 0 && b.Reachable
	}
	switch {
	case !serves:
		return noBackend
	case s.SourcePorts != nil && s.SourcePorts.Scarce():
		return min(worst, portsScarce)
	case s.Flows.Risk() == report.SeriousRisk:
		return min(worst, flowsAtRisk)
	}
	return worst
}

// A rank places a service or a backend by its index. Equals keep the config's order, so that rows stay put.
type rank struct {
	trouble trouble
	index   int
}

func sortRanks(ranks []rank) {
	slices.SortFunc(ranks, func(a, b rank) int { return cmp.Or(cmp.Compare(a.trouble, b.trouble), a.index-b.index) })
}

func (v *view) addServices(h *history, q query) {
	all := h.latest.Services
	v.Conditions, v.AllCount = map[string]int{}, len(all)
	var affected [len(troubles)][]string
	found := make([]rank, 0, len(all))
	for i := range all {
		s := &all[i]
		t := serviceTrouble(s)
		if troubles[t].title != "" {
			affected[t] = append(affected[t], s.Name)
		}
		wanted := q.matches(s.Name, s.VIP)
		for j := range s.Backends {
			b := &s.Backends[j]
			v.Conditions[condition(b)]++
			wanted = wanted || q.matches(b.Name, b.Address)
		}
		if q.service == s.Name || q.service == "" && wanted {
			found = append(found, rank{t, i})
		}
	}
	for t, names := range affected {
		if about := troubles[t]; len(names) > 0 {
			v.problem(about.level, fmt.Sprintf(about.title, report.SomeOf(names)), "", about.fix)
		}
	}
	for _, edit := range h.latest.PoolEdits {
		if edit.Problem != "" {
			v.problem(warn, fmt.Sprintf("Backend %s of %s is %s by a command, but that is not in force", edit.Name, edit.Service, edit.Origin), edit.Problem, "")
		}
	}
	sortRanks(found)
	v.Paging = paginate(len(found), servicesPerPage, q.page)
	for _, r := range found[v.Paging.First:v.Paging.End] {
		s := &all[r.index]
		backends := findBackends(s, &q)
		shown := paginate(len(backends), backendsPerService, 0)
		if q.service != "" {
			shown = paginate(len(backends), backendsPerPage, q.page)
			v.Paging = shown
		}
		v.Services = append(v.Services, describeService(h, s, r.trouble, backends[shown.First:shown.End]))
	}
}

// findBackends ranks those that match, or all if the service itself does.
func findBackends(s *report.Service, q *query) []rank {
	every, found := q.matches(s.Name, s.VIP), make([]rank, 0, len(s.Backends))
	for i := range s.Backends {
		if b := &s.Backends[i]; every || q.matches(b.Name, b.Address) {
			found = append(found, rank{backendTrouble(b), i})
		}
	}
	if len(found) > backendsPerService { // in a small pool, each keeps its row
		sortRanks(found)
	}
	return found
}

func describeService(h *history, s *report.Service, t trouble, shown []rank) service {
	past := h.services[s.Name]
	out := service{
		Name: s.Name, VIP: s.VIP, Port: s.Port, Protocol: s.Protocol, Forward: s.Forward,
		Level: troubles[t].level, Summary: troubles[t].summary, Flows: past.flows, Rate: h.rate(past.packets), Count: len(s.Backends),
	}
	var removed []string
	for _, edit := range h.latest.PoolEdits {
		if edit.Service == s.Name && edit.Problem == "" {
			removed = append(removed, edit.Name)
		}
	}
	out.Removed = report.SomeOf(removed)
	for _, r := range shown {
		b := &s.Backends[r.index]
		row := backend{Name: b.Name, Address: b.Address, Condition: condition(b), Notes: notes(b, h.now()), Weight: b.EffectiveWeight, Flows: b.Flows, Intended: b.Share}
		if past.flows+past.packets > 0 {
			row.Measured = new(past.measured(r.index, b))
		}
		if shares := past.backends[r.index].shares; shares != nil {
			row.IntendedHistory, row.MeasuredHistory = shares.intended.since(shares.first, h.count), shares.measured.since(shares.first, h.count)
		}
		out.Backends = append(out.Backends, row)
	}
	return out
}

// notes explain a backend's condition and weight.
func notes(b *report.Backend, now time.Time) (notes []string) {
	if b.Cause != "" {
		notes = append(notes, b.Cause)
	}
	if !b.Reachable {
		notes = append(notes, "no route, or its next hop does not answer")
	}
	switch {
	case b.Overdue:
		notes = append(notes, "the drain timed out, but no other backend can take its flows")
	case b.TimedOut:
		notes = append(notes, "the drain timed out, and its flows moved")
	case !b.Deadline.IsZero():
		notes = append(notes, "the drain times out in "+b.Deadline.Sub(now).Round(time.Second).String())
	}
	if b.Added {
		notes = append(notes, "added by a command")
	}
	if a := b.Agent; b.Overridden || b.SlowStart != nil || a != nil && (a.Percent != 100 || a.State != "ready") {
		notes = append(notes, "weight "+b.WeightText())
	}
	return append(notes, b.Agent.Notes()...)
}
