package metrics

import (
	"maps"
	"net/netip"
	"time"

	"github.com/weir-lb/weir/internal/report"
)

// memory is how long the total of a name outlasts its place in the config.
const memory = time.Hour

type traffic struct{ packets, bytes uint64 }

// since is the growth from an earlier reading, or all of t if the count began anew.
func (t traffic) since(earlier traffic) traffic {
	if t.packets < earlier.packets || t.bytes < earlier.bytes {
		return t
	}
	return traffic{t.packets - earlier.packets, t.bytes - earlier.bytes}
}

// A ledger turns the dataplane's counts, which follow a service's address and end with their
// backend, into totals by name that only grow.
type ledger struct {
	round    uint64
	readings map[meter]reading
	totals   map[account]total
}

// A meter is one of the dataplane's counts. It is filed under both its service's port and its
// service's name, because it runs on through a change of either.
type meter struct {
	vip                              netip.Addr
	protocol, port, service, backend string
}

type reading struct {
	traffic
	round uint64
}

// An account is a series. A whole service's has no backend.
type account struct{ service, backend string }

type total struct {
	traffic
	seen time.Time
}

func newLedger() *ledger {
	return &ledger{readings: map[meter]reading{}, totals: map[account]total{}}
}

func meters(s *report.Service, backend string) (byPort, byName meter) {
	return meter{vip: s.VIP, protocol: s.Protocol, port: s.Port, backend: backend},
		meter{vip: s.VIP, protocol: s.Protocol, service: s.Name, backend: backend}
}

// enter books what has passed since the last call. Statuses must come in the order they were taken.
func (l *ledger) enter(services []report.Service, now time.Time) {
	for i := range services {
		s := &services[i]
		l.credit(account{service: s.Name}, traffic{}, now)
		for _, b := range s.Backends {
			byPort, byName := meters(s, b.Name)
			last, ok := l.readings[byPort]
			if !ok {
				last = l.readings[byName]
			}
			growth := traffic{b.Packets, b.Bytes}.since(last.traffic)
			l.credit(account{s.Name, b.Name}, growth, now)
			l.credit(account{service: s.Name}, growth, now)
		}
	}
	l.remember(services)
	maps.DeleteFunc(l.totals, func(_ account, t total) bool { return now.Sub(t.seen) > memory })
}

func (l *ledger) credit(to account, growth traffic, now time.Time) {
	t := l.totals[to]
	l.totals[to] = total{traffic{t.packets + growth.packets, t.bytes + growth.bytes}, now}
}

func (l *ledger) remember(services []report.Service) {
	l.round++
	for i := range services {
		for _, b := range services[i].Backends {
			byPort, byName := meters(&services[i], b.Name)
			r := reading{traffic{b.Packets, b.Bytes}, l.round}
			l.readings[byPort], l.readings[byName] = r, r
		}
	}
	maps.DeleteFunc(l.readings, func(_ meter, r reading) bool { return r.round != l.round })
}
