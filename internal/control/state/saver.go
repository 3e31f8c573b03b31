package state

import (
	"context"
	"errors"
	"fmt"
	"runtime/debug"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"go.uber.org/zap"

	"github.com/weir-lb/weir/backends"
	"github.com/weir-lb/weir/internal/packet/direct"
	"github.com/weir-lb/weir/internal/packet/flows"
	"github.com/weir-lb/weir/internal/packet/handle"
	"github.com/weir-lb/weir/internal/pools"
	"github.com/weir-lb/weir/internal/ratelimit"
)

const (
	// syncTimeout is the longest that a command waits for the disk.
	syncTimeout = 3 * time.Second
	// standingsDelay batches the changes that no command waits for.
	standingsDelay = 250 * time.Millisecond
	// stepsDelay does the same for agents' percentages, which may never stop changing.
	stepsDelay = 15 * time.Second
)

// A Saver loads the state at a start, and keeps it saved while weir runs. Call Restore, then Run,
// then SaveFinal. Without a folder, its methods do nothing.
type Saver struct {
	dir      *Dir // nil if no state is kept
	log      *zap.Logger
	loaded   []backends.Standing
	requests chan chan<- error // to save the standings now
	edits    atomic.Pointer[[]pools.Edit]

	plane   handle.Records
	control *backends.Controller
	direct  *direct.Table
	// ran says that weir started. Until then the files are more complete than the tables.
	ran bool
}

// NewSaver locks the folder and loads the standings. With an empty path or a full disk, no state is kept.
func NewSaver(path string, log *zap.Logger) (*Saver, error) {
	s := &Saver{log: log, requests: make(chan chan<- error)}
	if path == "" {
		return s, nil
	}
	var err error
	if s.dir, err = Open(path); isFull(err) {
		log.Error("no state is kept in this run; free some space and restart", zap.Error(err))
		return s, nil
	} else if err != nil {
		return nil, err
	}
	if s.loaded, err = s.dir.LoadStandings(); err != nil {
		log.Error("starting without the saved overrides; set them again with `weir backend`", zap.Error(err))
	}
	return s, nil
}

// Standings returns the overrides and health that the last run saved.
func (s *Saver) Standings() []backends.Standing { return s.loaded }

// Close unlocks the folder.
func (s *Saver) Close() error {
	if s.dir == nil {
		return nil
	}
	return s.dir.Close()
}

func isFull(err error) bool { return errors.Is(err, syscall.ENOSPC) || errors.Is(err, syscall.EDQUOT) }

// Restore loads the saved flows into plane. Later saves read from plane and control.
func (s *Saver) Restore(plane handle.Records, control *backends.Controller) {
	if s.dir == nil {
		return
	}
	s.plane, s.control = plane, control
	s.restoreTraces()
	s.restoreConnections()
	var r flows.Restored
	began := time.Now()
	err := s.dir.LoadFlows(func(places []flows.Place, records []flows.Record) { r.Add(s.plane.Restore(places, records)) })
	if err != nil {
		s.log.Error("starting without the saved flows; connections that predate a change of weights may break", zap.Error(err))
	}
	if r != (flows.Restored{}) {
		debug.FreeOSMemory() // now, while a collection stalls no lcore
		s.log.Info("restored flows", zap.Int("flows", r.Entered), zap.Int("backend_gone", r.Gone),
			zap.Int("expired", r.Expired), zap.Duration("took", time.Since(began)))
	}
	if r.NoRoom > 0 {
		s.log.Warn("some saved flows did not fit; raise flows.capacity", zap.Int("flows", r.NoRoom))
	}
}

func (s *Saver) restoreTraces() {
	traces, err := s.dir.LoadTraces()
	if err != nil {
		s.log.Error("starting without the saved overflow tables; connections that the flow tables had no room for may break", zap.Error(err))
	} else if traces != nil {
		s.plane.Inherit(traces)
		s.log.Info("restored overflow tables", zap.Duration("kept_for", traces.Left().Duration()))
	}
}

// Run saves changes until ctx ends.
func (s *Saver) Run(ctx context.Context) {
	if s.dir == nil {
		return
	}
	s.ran = true
	s.dropDirect()
	var loops sync.WaitGroup
	loops.Go(func() { s.standingsLoop(ctx) })
	loops.Go(func() { s.connectionsLoop(ctx) })
	s.flowsLoop(ctx)
	loops.Wait()
}

// SaveFinal saves everything. Call it once Run has returned and the lcores have stopped.
func (s *Saver) SaveFinal() {
	if !s.ran {
		return
	}
	standingsErr := s.saveCommands(s.control.Snapshot())
	_, err := s.saveFlows(s.plane.Flows, All)
	_, tracesErr := s.dir.SaveTraces(s.plane.Traces())
	_, connectionsErr := s.dir.SaveConnections(s.plane.SavedConnections)
	if err = errors.Join(standingsErr, err, tracesErr, connectionsErr, s.dir.saveDirect(s.direct)); err != nil {
		s.log.Error("the last save failed, so the next start will use older state", zap.Error(err))
	}
}

// standingsLoop has its own goroutine, so that no command waits behind a save of the flows.
func (s *Saver) standingsLoop(ctx context.Context) {
	failures := failureLog{log: s.log, what: "overrides"}
	snapshot := s.control.Snapshot()
	changed, due := snapshot.Superseded(), time.After(standingsDelay)
	for {
		var answer chan<- error
		select {
		case <-changed:
			if latest := s.control.Snapshot(); latest.LastChange() != snapshot.LastChange() {
				changed, due = nil, time.After(standingsDelay)
			} else if changed = latest.Superseded(); due == nil {
				due = time.After(stepsDelay)
			}
			continue
		case <-due:
		case answer = <-s.requests:
		case <-ctx.Done():
			return
		}
		snapshot = s.control.Snapshot()
		err := s.saveCommands(snapshot)
		if changed, due = snapshot.Superseded(), nil; err != nil {
			due = time.After(minInterval)
		}
		if failures.record(err); answer != nil {
			answer <- err
		}
	}
}

// SyncStandings returns once the overrides and edits are on disk, or says why they are not.
func (s *Saver) SyncStandings() error {
	if s.dir == nil {
		return nil
	}
	answer, late := make(chan error, 1), time.After(syncTimeout)
	for requests := s.requests; ; requests = nil {
		select {
		case requests <- answer:
		case err := <-answer:
			return err
		case <-late:
			return fmt.Errorf("the disk of state_dir did not answer within %s", syncTimeout)
		}
	}
}

// A failureLog logs that one file cannot be saved, at most once a minute.
type failureLog struct {
	log     *zap.Logger
	what    string
	limit   ratelimit.Warning
	failing bool // a failure is the last thing logged
}

func (l *failureLog) record(err error) {
	switch {
	case err == nil && l.failing:
		l.log.Info("saving the " + l.what + " works again")
		l.failing = false
	case err != nil && l.limit.Allow(time.Now()):
		l.log.Error("cannot save the "+l.what+"; forwarding goes on, but a restart would use older state; check the space and permissions of state_dir", zap.Error(err))
		l.failing = true
	}
}
