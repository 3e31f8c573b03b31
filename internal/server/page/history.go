package page

import (
	"math"
	"time"

	"github.com/weir-lb/weir/internal/report"
)

const (
	// kept is five minutes of samples, with both ends.
	kept = 61
	// whole is a share of 100% in the history.
	whole = 10_000
)

// A ring holds sample n at n % kept.
type ring[T uint16 | float32 | time.Time] [kept]T

// since copies the samples from first up to end, or as many of them as are kept.
func (r *ring[T]) since(first, end int) []T {
	first = max(first, end-kept)
	out := make([]T, 0, end-first)
	for n := first; n < end; n++ {
		out = append(out, r[n%kept])
	}
	return out
}

// history makes no garbage while the services and their backends stay the same.
type history struct {
	latest   *report.Status
	previous report.Status // without its services, which are large
	count    int           // of samples
	seconds  float64       // between the last two
	times    ring[time.Time]

	// The rates begin with the second sample.
	forwarded, dropped, flows ring[float32]
	lastDrop                  map[string]time.Time
	services                  map[string]*serviceHistory
}

type serviceHistory struct {
	seen     int              // the count of samples when it was last in the config
	backends []backendHistory // in the order of the latest status
	flows    uint64
	packets  uint64 // in the last interval
}

type backendHistory struct {
	name           string
	total, packets uint64 // since the start, and in the last interval
	// shares is nil until the service has traffic, so that an idle one takes little memory.
	shares *shares
}

type shares struct {
	first              int
	intended, measured ring[uint16]
}

// noTraffic is the measured share while there is nothing to measure.
const noTraffic = math.MaxUint16

func (h *history) add(s *report.Status, now time.Time) {
	if h.latest == nil {
		h.latest, h.lastDrop, h.services = s, map[string]time.Time{}, map[string]*serviceHistory{}
	} else if elapsed := now.Sub(h.now()); elapsed >= time.Second {
		h.seconds = elapsed.Seconds()
	} else {
		return // two samples can come together after a stall, and would give wild rates
	}
	n := h.count
	h.previous, h.latest, h.times[n%kept] = *h.latest, s, now
	h.previous.Services = nil
	h.count++
	h.forwarded[n%kept] = float32(h.rate(report.Growth(h.previous.Packets.Forwarded, s.Packets.Forwarded)))
	h.dropped[n%kept] = float32(h.rate(report.Growth(h.previous.Packets.Dropped, s.Packets.Dropped)))
	for reason, total := range s.Drops {
		if total != h.previous.Drops[reason] {
			h.lastDrop[reason] = now
		}
	}
	var flows uint64
	for i := range s.Services {
		service := h.services[s.Services[i].Name]
		if service == nil {
			service = new(serviceHistory)
			h.services[s.Services[i].Name] = service
		}
		service.add(s.Services[i].Backends, n)
		service.seen, flows = h.count, flows+service.flows
	}
	h.flows[n%kept] = float32(flows)
	for name, service := range h.services {
		if service.seen != h.count {
			delete(h.services, name)
		}
	}
}

// now is the time of the latest sample.
func (h *history) now() time.Time { return h.times[(h.count-1)%kept] }

func (h *history) rate(growth uint64) float64 {
	if h.seconds <= 0 {
		return 0
	}
	return float64(growth) / h.seconds
}

func (s *serviceHistory) add(backends []report.Backend, n int) {
	s.follow(backends)
	s.flows, s.packets = 0, 0
	for i := range backends {
		b := &s.backends[i]
		b.packets, b.total = report.Growth(b.total, backends[i].Packets), backends[i].Packets
		s.flows, s.packets = s.flows+backends[i].Flows, s.packets+b.packets
	}
	idle := s.flows+s.packets == 0
	for i := range backends {
		b := &s.backends[i]
		if b.shares == nil {
			if idle {
				continue
			}
			b.shares = &shares{first: n}
		}
		b.shares.intended[n%kept], b.shares.measured[n%kept] = scaled(backends[i].Share), noTraffic
		if !idle {
			b.shares.measured[n%kept] = scaled(s.measured(i, &backends[i]))
		}
	}
}

// measured is a backend's share of the live flows, or of the packets where there are no flows to count.
func (s *serviceHistory) measured(i int, b *report.Backend) float64 {
	if s.flows > 0 {
		return report.Part(b.Flows, s.flows)
	}
	return report.Part(s.backends[i].packets, s.packets)
}

// follow keeps each backend's history when the pool changes.
func (s *serviceHistory) follow(backends []report.Backend) {
	same := len(backends) == len(s.backends)
	for i := 0; same && i < len(backends); i++ {
		same = backends[i].Name == s.backends[i].name
	}
	if same {
		return
	}
	known := make(map[string]backendHistory, len(s.backends))
	for _, b := range s.backends {
		known[b.name] = b
	}
	s.backends = make([]backendHistory, len(backends))
	for i := range backends {
		b, ok := known[backends[i].Name]
		if !ok { // a new name may come with an old count
			b = backendHistory{name: backends[i].Name, total: backends[i].Packets}
		}
		s.backends[i] = b
	}
}

func scaled(share float64) uint16 { return uint16(math.Round(share * whole)) }
