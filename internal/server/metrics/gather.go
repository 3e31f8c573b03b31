package metrics

import (
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	dto "github.com/prometheus/client_model/go"

	"github.com/weir-lb/weir/internal/report"
)

var errNotForwarding = errors.New("weir is starting or stopping")

// A gatherer is a prometheus.TransactionalGatherer over weir's status and the process's own figures.
type gatherer struct {
	process *prometheus.Registry
	spare   atomic.Pointer[scrapeBuffer]

	mu      sync.Mutex // keeps statuses in order, and lets setSource wait for the last
	source  func() report.Status
	traffic *accumulator
}

func newGatherer() *gatherer {
	g := &gatherer{process: prometheus.NewRegistry(), traffic: newAccumulator()}
	g.process.MustRegister(collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	return g
}

func (g *gatherer) setSource(source func() report.Status) {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.source = source
}

// observe takes a status and adds its traffic to the totals. It also fills into, unless that is nil.
func (g *gatherer) observe(into *scrapeBuffer) error {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.source == nil {
		return errNotForwarding
	}
	status := g.source()
	g.traffic.update(status.Services, time.Now())
	if into != nil {
		into.fill(&status, g.traffic)
	}
	return nil
}

// Gather gives each scrape its own buffer, so that a slow reader holds up no other.
func (g *gatherer) Gather() (families []*dto.MetricFamily, done func(), err error) {
	s := g.spare.Swap(nil)
	if s == nil {
		s = newScrapeBuffer()
	}
	if err = g.observe(s); err == nil {
		families, err = g.process.Gather()
	}
	return s.appendTo(families), func() { g.spare.Store(s) }, err
}
