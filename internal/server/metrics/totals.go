package metrics

import (
	"iter"
	"maps"
	"net/netip"
	"strings"
	"time"

	"github.com/weir-lb/weir/internal/report"
)

// retention is how long a total is kept after its name has left the config.
const retention = time.Hour

type traffic struct{ packets, bytes uint64 }

// since is the growth from an earlier reading, or all of t if the counter was reset.
func (t traffic) since(earlier traffic) traffic {
	if t.packets < earlier.packets || t.bytes < earlier.bytes {
		return t
	}
	return traffic{t.packets - earlier.packets, t.bytes - earlier.bytes}
}

// An accumulator keeps totals by name that only grow, as Prometheus expects. The dataplane's own
// counters follow a service's address, and vanish with their backend.
type accumulator struct {
	round    uint64
	readings map[counterKey]reading
	totals   map[series]total
}

// A counterKey identifies one of the dataplane's counters. Each has two keys for each protocol, by service
// port and by service name, because a reload can change either without resetting the counter.
type counterKey struct {
	vip                              netip.Addr
	protocol, port, service, backend string
}

type reading struct {
	traffic
	round uint64
}

// A series names a total. backend is empty for a whole service.
type series struct{ service, backend string }

type total struct {
	traffic
	seen time.Time
}

func newAccumulator() *accumulator {
	return &accumulator{readings: map[counterKey]reading{}, totals: map[series]total{}}
}

func counterKeys(s *report.Service, backend string) iter.Seq[counterKey] {
	return func(yield func(counterKey) bool) {
		for protocol := range strings.SplitSeq(s.Protocol, ",") {
			if !yield(counterKey{vip: s.VIP, protocol: protocol, port: s.Port, backend: backend}) ||
				!yield(counterKey{vip: s.VIP, protocol: protocol, service: s.Name, backend: backend}) {
				return
			}
		}
	}
}

func (a *accumulator) lastReading(s *report.Service, backend string) reading {
	for key := range counterKeys(s, backend) {
		if last, ok := a.readings[key]; ok {
			return last
		}
	}
	return reading{}
}

// update adds the traffic since the last call. Statuses must come in the order they were taken.
func (a *accumulator) update(services []report.Service, now time.Time) {
	for i := range services {
		s := &services[i]
		a.add(series{service: s.Name}, traffic{}, now)
		for _, b := range s.Backends {
			growth := traffic{b.Packets, b.Bytes}.since(a.lastReading(s, b.Name).traffic)
			a.add(series{s.Name, b.Name}, growth, now)
			a.add(series{service: s.Name}, growth, now)
		}
	}
	a.storeReadings(services)
	maps.DeleteFunc(a.totals, func(_ series, t total) bool { return now.Sub(t.seen) > retention })
}

func (a *accumulator) add(to series, growth traffic, now time.Time) {
	t := a.totals[to]
	a.totals[to] = total{traffic{t.packets + growth.packets, t.bytes + growth.bytes}, now}
}

func (a *accumulator) storeReadings(services []report.Service) {
	a.round++
	for i := range services {
		for _, b := range services[i].Backends {
			for key := range counterKeys(&services[i], b.Name) {
				a.readings[key] = reading{traffic{b.Packets, b.Bytes}, a.round}
			}
		}
	}
	maps.DeleteFunc(a.readings, func(_ counterKey, r reading) bool { return r.round != a.round })
}
