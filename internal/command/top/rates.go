// Package top turns a running weir's counters into rates, for a terminal or as lines of JSON.
package top

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/weir-lb/weir/internal/report"
)

// A Source asks weir for its status.
type Source func(context.Context) (report.Status, error)

// rates is one interval, and a line of `weir top --json`.
type rates struct {
	Time     time.Time          `json:"time"`
	Seconds  float64            `json:"seconds"`
	Packets  packetRates        `json:"packets_per_second"`
	Drops    map[string]float64 `json:"drops_per_second"`
	Lookups  lookupRates        `json:"lookups_per_second"`
	Load     []float64          `json:"lcore_load"`
	Fill     fill               `json:"table_fill"`
	Evicted  float64            `json:"evicted_per_second"`
	Risk     report.Risk        `json:"change_risk"`
	Services []serviceRates     `json:"services"`
}

type packetRates struct {
	Received  float64 `json:"received"`
	Forwarded float64 `json:"forwarded"`
	ToKernel  float64 `json:"to_kernel"`
	Dropped   float64 `json:"dropped"`
	// Missed never reached an lcore.
	Missed float64 `json:"missed"`
}

type lookupRates struct {
	Recent float64 `json:"recent"`
	EFD    float64 `json:"efd"`
	HRW    float64 `json:"hrw"`
}

type fill struct {
	Recent      float64 `json:"recent"`
	Established float64 `json:"established"`
	FullNAT     float64 `json:"fullnat,omitempty"`
}

type usage struct {
	Name    string  `json:"name"`
	Packets float64 `json:"packets_per_second"`
	Bytes   float64 `json:"bytes_per_second"`
	Flows   uint64  `json:"flows"`
}

type serviceRates struct {
	usage
	Backends []backendRates      `json:"backends"`
	Tables   report.ServiceFlows `json:"tables"`
	// Fill is its part of each table, and Evicted the rate of its entries that go to an overflow table.
	Fill        fill                `json:"table_fill"`
	Evicted     float64             `json:"evicted_per_second"`
	SourcePorts *report.SourcePorts `json:"source_ports,omitempty"`
}

type backendRates struct {
	usage
	State     string  `json:"state"`
	Health    string  `json:"health,omitempty"`
	Cause     string  `json:"cause,omitempty"`
	Reachable bool    `json:"reachable"`
	Weight    float64 `json:"weight"`
	// EffectiveWeight is set if an agent or a slow start has a say.
	EffectiveWeight *float64 `json:"effective_weight,omitempty"`
	// Share is what the weights intend, and FlowShare its part of the live flows.
	Share     float64 `json:"share"`
	FlowShare float64 `json:"flow_share"`
}

type sample struct {
	report.Status
	at time.Time
}

var errRestarted = errors.New("weir has restarted")

// A meter compares each status with the one before.
type meter struct {
	source Source
	last   *sample
}

// read polls weir and returns the rates since the last poll. They are nil on the first poll and after an
// outage.
func (m *meter) read(ctx context.Context) (*rates, error) {
	status, err := m.source(ctx)
	if err != nil {
		m.last = nil
		return nil, err
	}
	before := m.last
	m.last = &sample{status, time.Now()}
	if before == nil {
		return nil, nil
	}
	if restarted(before, m.last) {
		return nil, errRestarted
	}
	return ratesBetween(before, m.last), nil
}

func restarted(a, b *sample) bool {
	return len(a.Lcores) != len(b.Lcores) || b.Packets.Received < a.Packets.Received ||
		len(a.Lcores) > 0 && b.Lcores[0].Polls < a.Lcores[0].Polls
}

func ratesBetween(a, b *sample) *rates {
	r := &rates{Time: b.at, Seconds: b.at.Sub(a.at).Seconds(), Drops: map[string]float64{}, Risk: b.ChangeRisk}
	p, q := a.Packets, b.Packets
	r.Packets = packetRates{
		r.perSecond(p.Received, q.Received), r.perSecond(p.Forwarded, q.Forwarded), r.perSecond(p.ToKernel, q.ToKernel), r.perSecond(p.Dropped, q.Dropped),
		r.perSecond(missed(a.Ports), missed(b.Ports)),
	}
	r.Lookups = lookupRates{r.perSecond(a.Lookups.Recent, b.Lookups.Recent), r.perSecond(a.Lookups.EFD, b.Lookups.EFD), r.perSecond(a.Lookups.HRW, b.Lookups.HRW)}
	fullNAT := cmp.Or(b.FullNAT, new(report.FullNAT))
	r.Fill = fill{report.Part(b.Flows.Recent, b.Flows.RecentCapacity), report.Part(b.Flows.Established, b.Flows.Capacity), report.Part(fullNAT.Connections, fullNAT.Capacity)}
	for reason, n := range b.Drops {
		r.Drops[reason] = r.perSecond(a.Drops[reason], n)
	}
	for i, l := range b.Lcores {
		r.Load = append(r.Load, l.LoadSince(a.Lcores[i], r.Seconds))
	}
	earlier := map[string]report.Service{}
	for _, s := range a.Services {
		earlier[s.Name] = s
	}
	for _, s := range b.Services {
		old, known := earlier[s.Name]
		out := r.service(s, old.Backends)
		out.Fill = fill{report.Part(s.Flows.Recent.Total(), b.Flows.RecentCapacity), report.Part(s.Flows.Established.Total(), b.Flows.Capacity), report.Part(s.Flows.FullNAT.Total(), fullNAT.Capacity)}
		if known {
			out.Evicted = r.perSecond(old.Flows.Evicted.Total(), s.Flows.Evicted.Total())
		}
		r.Services, r.Evicted = append(r.Services, out), r.Evicted+out.Evicted
	}
	return r
}

func (r *rates) service(s report.Service, earlier []report.Backend) serviceRates {
	known := make(map[string]*report.Backend, len(earlier))
	for i := range earlier {
		known[earlier[i].Name] = &earlier[i]
	}
	out := serviceRates{usage: usage{Name: s.Name}, Backends: make([]backendRates, len(s.Backends)), Tables: s.Flows, SourcePorts: s.SourcePorts}
	for _, b := range s.Backends {
		out.Flows += b.Flows
	}
	for i, b := range s.Backends {
		u := usage{Name: b.Name, Flows: b.Flows}
		if old := known[b.Name]; old != nil { // a new name may come with an old count, so it gets no rate yet
			u.Packets, u.Bytes = r.perSecond(old.Packets, b.Packets), r.perSecond(old.Bytes, b.Bytes)
		}
		out.Packets += u.Packets
		out.Bytes += u.Bytes
		out.Backends[i] = backendRates{u, b.State, b.Health, b.Cause, b.Reachable, b.Weight, nil, b.Share, report.Part(b.Flows, out.Flows)}
		if b.FollowsLoad() {
			out.Backends[i].EffectiveWeight = new(b.EffectiveWeight)
		}
	}
	return out
}

// perSecond returns a counter's rate.
func (r *rates) perSecond(before, after uint64) float64 {
	return float64(report.Growth(before, after)) / r.Seconds
}

func missed(ports []report.Port) (n uint64) {
	for _, p := range ports {
		n += p.Missed
	}
	return n
}
