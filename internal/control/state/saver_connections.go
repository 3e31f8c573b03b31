package state

import (
	"context"
	"errors"
	"time"

	"go.uber.org/zap"

	"github.com/weir-lb/weir/internal/packet/flows"
	"github.com/weir-lb/weir/internal/packet/fullnat"
)

const (
	// connectionsRate is above saveRate, because a crash breaks each fullnat connection that was not saved.
	connectionsRate = 1 << 20
	// connectionsAge bounds the wait between two saves. In that time no port is closed and then reused, with the usual time_wait.
	connectionsAge = 30 * time.Second
)

func (s *Saver) restoreConnections() {
	var r flows.Restored
	if err := s.dir.LoadConnections(s.plane.RestoreConnections(&r)); err != nil {
		s.log.Error("starting without the saved fullnat connections, so they break", zap.Error(err))
	}
	if r != (flows.Restored{}) {
		s.log.Info("restored fullnat connections", zap.Int("connections", r.Entered), zap.Int("backend_gone", r.Gone), zap.Int("expired", r.Expired))
	}
	if r.NoRoom > 0 {
		s.log.Warn("some saved fullnat connections did not fit; raise flows.capacity", zap.Int("connections", r.NoRoom))
	}
}

// connectionsLoop has its own goroutine, so that no save of the flows waits behind it.
func (s *Saver) connectionsLoop(ctx context.Context) {
	failures := failureLog{log: s.log, what: "fullnat connections"}
	var (
		opened  uint64
		size    int64
		at      = time.Now()
		settled = true // the last save worked, and no handshake can have been under way
	)
	for {
		select {
		case <-time.After(min(max(minInterval, time.Duration(size/(connectionsRate/1000))*time.Millisecond), connectionsAge)):
		case <-ctx.Done():
			return
		}
		now := s.plane.ConnectionsOpened()
		if now == opened && settled && (size == 0 || time.Since(at) < idleInterval) {
			continue
		}
		var err error
		halfOpen := false
		size, err = s.dir.SaveConnections(func(visit func(*fullnat.Saved) bool) bool {
			// A flood would fill the file with half-open connections.
			return s.plane.SavedConnections(func(c *fullnat.Saved) bool {
				skip := c.Kind() == flows.KindHalfOpen
				halfOpen = halfOpen || skip
				return ctx.Err() == nil && (skip || visit(c))
			})
		})
		if !errors.Is(err, ErrAbandoned) {
			failures.record(err)
		}
		opened, at, settled = now, time.Now(), now == opened && !halfOpen && err == nil
	}
}
