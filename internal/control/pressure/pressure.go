// Package pressure warns in the log when the flow tables have no room for real connections.
package pressure

import (
	"time"

	"go.uber.org/zap"

	"github.com/weir-lb/weir/internal/ratelimit"
	"github.com/weir-lb/weir/internal/report"
)

type watcher struct {
	log     *zap.Logger
	warning ratelimit.Warning
	// evicted is each service's count of evicted conversations at the last look.
	evicted map[string]uint64
}

// Watcher returns a function to call with each new status. It warns once a minute at most.
func Watcher(log *zap.Logger) func(*report.Status, time.Time) {
	return (&watcher{log: log, evicted: map[string]uint64{}}).look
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
