// Package pressure warns in the log when the flow tables have no room for real connections.
package pressure

import (
	"context"
	"time"

	"go.uber.org/zap"

	"github.com/weir-lb/weir/internal/periodic"
	"github.com/weir-lb/weir/internal/ratelimit"
	"github.com/weir-lb/weir/internal/report"
)

const interval = 5 * time.Second

type watcher struct {
	log     *zap.Logger
	warning ratelimit.Warning
	// evicted is each service's count of evicted conversations at the last look.
	evicted map[string]uint64
}

// Watch warns once a minute at most, until ctx ends.
func Watch(ctx context.Context, status func() report.Status, log *zap.Logger) {
	w := &watcher{log: log, evicted: map[string]uint64{}}
	w.look(new(status()), time.Now())
	periodic.Run(ctx, interval, func() { w.look(new(status()), time.Now()) })
}

func (w *watcher) look(s *report.Status, now time.Time) {
	worst, evicted := w.mostEvicted(s)
	switch risk := s.ChangeRisk; {
	case risk.Level == report.SeriousRisk && w.warning.Allow(now):
		w.log.Warn("connections are at risk", zap.String("risk", risk.Message), zap.String("fix", risk.Fix))
	case worst != nil && w.warning.Allow(now):
		w.log.Warn("conversations are going to the overflow tables, which keep them only while there is room",
			zap.String("service", worst.Name), zap.Uint64("evicted", evicted), zap.String("fix", s.RoomFor(worst)))
	}
}

// mostEvicted finds the service that has lost the most conversations since the last look, if any has.
func (w *watcher) mostEvicted(s *report.Status) (worst *report.Service, most uint64) {
	for i := range s.Services {
		service := &s.Services[i]
		// A new name may come with an old count.
		if before, known := w.evicted[service.Name]; known && service.Flows.Evicted.Conversation > before+most {
			worst, most = service, service.Flows.Evicted.Conversation-before
		}
	}
	clear(w.evicted)
	for i := range s.Services {
		w.evicted[s.Services[i].Name] = s.Services[i].Flows.Evicted.Conversation
	}
	return worst, most
}
