package flows

import (
	"maps"
	"slices"
	"sync/atomic"

	"github.com/weir-lb/weir/internal/packet/wire"
)

// Traces describes the lost flows for the next run, or returns nil if none can be alive. The result
// refers to the overflow tables, so it must not be used after Close.
func (s *Store) Traces(names Directory, rules *Rules, now Millis) *Traces {
	t := new(Traces)
	if run := s.tracedRun(names, rules, now); len(run.Services) > 0 {
		t.Runs = append(t.Runs, run)
	}
	if in := s.inherited.Load(); in != nil {
		for _, run := range in.runs {
			if run = run.after(now.Since(in.at)); len(run.Services) > 0 && len(t.Runs) < maxRuns {
				t.Runs = append(t.Runs, run)
			}
		}
	}
	if len(t.Runs) == 0 {
		return nil
	}
	for i := 1; i < len(rules.Services); i++ {
		number, service := uint16(i), rules.Services[i]
		if !service.lostWithin(service.traceTimeout, now) && s.heir(service) == nil {
			continue
		}
		scope, _ := names.Scope(number)
		lost := LostService{scope, s.lostFlows(names.Members(number), service, now), s.lostWeights(names, service, rules, now)}
		if len(lost.Counts)+len(lost.Weights) > 0 {
			t.Services = append(t.Services, lost)
		}
	}
	return t
}

// left is how much longer a service's flows of one kind can be alive in an overflow table.
func (s *Service) left(o *overflow, kind Kind, r *Rules, now Millis) Millis {
	_, last, ok := s.losses[o.index].kinds[kind].load()
	if timeout := s.lossTimeout(kind, r); ok && now.within(last, timeout) {
		return timeout.Since(now.Since(last))
	}
	return 0
}

func (s *Service) longestLeft(o *overflow, r *Rules, now Millis) (left Millis) {
	for kind := range Kinds {
		left = max(left, s.left(o, kind, r, now))
	}
	return left
}

// tracedRun has only the tables and services with live losses.
func (s *Store) tracedRun(names Directory, rules *Rules, now Millis) TracedRun {
	run := TracedRun{Secret: s.secret, Clock: now}
	services := rules.Services[min(1, len(rules.Services)):]
	var used []*overflow
	for _, o := range s.overflows {
		if slices.ContainsFunc(services, func(service *Service) bool { return service.longestLeft(o, rules, now) > 0 }) {
			used, run.Tables = append(used, o), append(run.Tables, TraceTable{uint8(o.kinds), o.lines})
		}
	}
	for i, service := range services {
		if !slices.ContainsFunc(used, func(o *overflow) bool { return service.longestLeft(o, rules, now) > 0 }) {
			continue
		}
		number := uint16(i + 1)
		traced := TracedService{Backends: names.Members(number), Timeout: service.traceTimeout, Persistence: service.clientTimeout}
		traced.Scope, traced.KeyVIP = names.Scope(number)
		for _, o := range used {
			traced.Left = append(traced.Left, service.longestLeft(o, rules, now))
		}
		run.Services = append(run.Services, traced)
		if service.OtherVIP != 0 {
			traced.KeyVIP, traced.Protocol = service.OtherVIP, wire.TCP+wire.UDP-traced.Protocol
			run.Services = append(run.Services, traced)
		}
	}
	return run
}

// after is the run some time later, without the services whose flows have all expired by then.
func (r *TracedRun) after(span Millis) TracedRun {
	later := TracedRun{Secret: r.Secret, Clock: r.Clock + span, Tables: r.Tables}
	for _, service := range r.Services {
		service.Left = slices.Clone(service.Left)
		for i, left := range service.Left {
			service.Left[i] = left.Since(span)
		}
		if slices.Max(service.Left) > 0 {
			later.Services = append(later.Services, service)
		}
	}
	return later
}

// lostFlows adds up the tables, because an lcore takes a flow off its own count wherever it found the trace.
func (s *Store) lostFlows(members map[uint32]Member, service *Service, now Millis) (all []LostFlows) {
	clock := clockOf(service.traceTimeout)
	for _, id := range slices.Sorted(maps.Keys(members)) {
		var sum lostCount
		for _, o := range s.overflows {
			for i := range sum {
				at := &o.flows[id][i]
				if stamp, n := atomic.LoadUint32(&at.stamp), atomic.LoadInt32(&at.n); n != 0 && clock.isLive(stamp, now) {
					sum.add(clock, stamp, n)
				}
			}
		}
		for _, at := range sum {
			if at.n != 0 {
				all = append(all, LostFlows{members[id], clock.idle(at.stamp, now), at.n})
			}
		}
	}
	return all
}

// lostWeights includes the present weights, which are old ones if the next run has others.
func (s *Store) lostWeights(names Directory, service *Service, rules *Rules, now Millis) (all []LostWeights) {
	for kind := range Kinds {
		placer, left := s.heir(service).weightsOf(kind, now)
		for _, o := range s.overflows {
			if age, ok := service.forgotten(o, kind, rules, now); ok {
				if placer, left = service.placerAt(age, now), service.left(o, kind, rules, now); placer == nil {
					placer = service.Placer
				}
				break
			}
		}
		if left > 0 {
			all = append(all, LostWeights{kind, left, names.Weights(placer)})
		}
	}
	return all
}
