package dataplane

import (
	"sync/atomic"
	"time"

	"github.com/weir-lb/weir/internal/packet/flows"
	"github.com/weir-lb/weir/internal/report"
)

func (d *engine) Status() report.Status {
	t, v := d.store.Totals(), d.view.Load()
	survey := d.survey(v)
	s := report.Status{
		Drops:   map[string]uint64{},
		Lookups: report.Lookups{Recent: t.Recent, EFD: t.EFD, HRW: t.HRW, Overflow: t.Recovered, OldWeights: t.OldWeights},
		Flows: report.Flows{
			Recent: t.Size, Established: t.Established, RecentCapacity: t.RecentCapacity, Capacity: t.Capacity,
			Untracked: t.Untracked, Evicted: t.Evicted, Promoted: t.Promoted, FailedInserts: t.FailedInserts, Expired: t.Expired,
		},
		Services: d.services(v, &survey),
	}
	survey.addFullNAT(v, &s)
	if v.tables.quic != nil {
		s.QUIC = new(report.QUIC)
	}
	for _, l := range d.lcores {
		l.addTo(&s)
	}
	s.ChangeRisk = s.RiskOf(func(*report.Service) bool { return true })
	p := &s.Packets
	p.Received = p.Forwarded + p.ToKernel + p.Dropped
	return s
}

func (l *lcore) addTo(s *report.Status) {
	c, load := l.counters, atomic.LoadUint64
	s.Packets.Forwarded += load(&c.forwarded)
	s.Packets.ToKernel += load(&c.toKernel)
	s.Packets.Generated += load(&l.traffic[generated].packets)
	for why := noDrop + 1; why < numDropReasons; why++ {
		n := load(&c.drops[why])
		s.Drops[dropReasonNames[why]] += n
		s.Packets.Dropped += n
	}
	if s.QUIC != nil {
		s.QUIC.Routed += load(&c.quicRouted)
		s.QUIC.Unroutable += load(&c.quicUnroutable)
	}
	s.Lcores = append(s.Lcores, report.Lcore{
		Packets: load(&c.packets), BusySeconds: time.Duration(load(&c.busy)).Seconds(), Polls: load(&c.polls), Stalls: load(&c.stalls),
	})
}

func (d *engine) services(v *view, survey *survey) []report.Service {
	services := make([]report.Service, len(v.snapshot.Services))
	for i, s := range v.snapshot.Services {
		c := &v.snapshot.Config.Services[i]
		services[i] = report.Service{
			Name: c.Name, VIP: c.VIP, Port: c.PortText(), Protocol: c.ProtocolText(), Forward: string(c.Forward), Tunnel: c.Tunnel,
			Backends: make([]report.Backend, len(s.Backends)), Flows: describeUsage(&survey.Services[i+1], c.MaxFlows),
		}
		for j, b := range s.Backends {
			out := &services[i].Backends[j]
			*out = report.Backend{
				Name: c.Backends[j].Name, Address: c.Backends[j].Address, Weight: b.Weight, State: string(b.State),
				Overridden: b.Overridden, Health: string(b.Health), Cause: b.Cause, Deadline: b.Deadline, TimedOut: b.TimedOut, Overdue: b.Overdue,
				Share: b.Share, Reachable: v.Reaches(b.ID), Flows: uint64(survey.Flows[b.ID]), Clients: uint64(survey.Clients[b.ID]),
			}
			describeWeight(out, &b, c)
			if v.services[i+1].Stateless {
				out.Flows = 0 // those from before a reload no longer steer any packet
			}
			if b.TimedOut {
				out.Flows, out.Clients = 0, 0 // each entry stays until its next packet moves it
			}
			for _, l := range d.lcores {
				out.Packets += atomic.LoadUint64(&l.traffic[b.ID].packets)
				out.Bytes += atomic.LoadUint64(&l.traffic[b.ID].bytes)
			}
		}
	}
	return services
}

func describeUsage(u *flows.Usage, maxFlows int) report.ServiceFlows {
	out := report.ServiceFlows{
		Recent: byKind(u.Recent), Established: byKind(u.Stored), Evicted: byKind(u.Lost),
		MaxFlows: uint64(maxFlows), Overflow: u.Overflow, OldWeights: u.OldWeights,
	}
	for kind, atRisk := range u.AtRisk {
		if atRisk {
			out.AtRisk = append(out.AtRisk, flows.Kind(kind).String())
		}
	}
	return out
}

func byKind(n [flows.Kinds]uint64) report.FlowKinds {
	return report.FlowKinds{
		HalfOpen: n[flows.KindHalfOpen], Closed: n[flows.KindClosed], Unconfirmed: n[flows.KindUnconfirmed],
		Silent: n[flows.KindSilent], Conversation: n[flows.KindConversation], Client: n[flows.KindClient],
	}
}
