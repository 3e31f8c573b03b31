package daemon

import (
	"context"
	"errors"
	"fmt"
	"runtime/debug"
	"syscall"
	"time"

	"go.uber.org/zap"

	"github.com/weir-lb/weir/backends"
	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/control/state"
	"github.com/weir-lb/weir/internal/packet/flows"
)

const (
	// standingsWait is the longest that a command waits for the disk.
	standingsWait = 3 * time.Second
	// standingsRest spaces the saves that no command waits for.
	standingsRest = 250 * time.Millisecond
	// complaintRest spaces the messages about saves that keep failing.
	complaintRest = time.Minute
)

type keeping struct {
	// standings is what the last run knew of the backends.
	standings []backends.Standing

	dir *state.Dir // nil without state_dir
	// started says that the start succeeded. Until then the files are better than the tables.
	started  bool
	requests chan chan<- error // to save the standings now
}

func (d *daemon) openState(_ context.Context, cfg *config.Config) error {
	if cfg.StateDir == "" {
		return nil
	}
	dir, err := state.Open(cfg.StateDir)
	if isFull(err) {
		d.log.Error("no state is kept in this run; free some space and restart", zap.Error(err))
		return nil
	} else if err != nil {
		return err
	}
	d.stops = append(d.stops, dir.Close)
	d.state.dir, d.state.requests = dir, make(chan chan<- error)
	if d.state.standings, err = dir.LoadStandings(); err != nil {
		d.log.Error("starting without the saved overrides; set them again with `weir backend`", zap.Error(err))
	}
	return nil
}

func isFull(err error) bool { return errors.Is(err, syscall.ENOSPC) || errors.Is(err, syscall.EDQUOT) }

// restoreFlows comes just before the lcores start, so its last save comes just after they stop.
func (d *daemon) restoreFlows(context.Context, *config.Config) error {
	if d.state.dir == nil {
		return nil
	}
	var r flows.Restored
	began := time.Now()
	err := d.state.dir.LoadFlows(func(places []flows.Place, records []flows.Record) { r.Add(d.plane.Restore(places, records)) })
	if err != nil {
		d.log.Error("starting without the saved flows; connections that predate a change of weights may break", zap.Error(err))
	}
	if r != (flows.Restored{}) {
		debug.FreeOSMemory() // now, while a collection stalls no lcore
		d.log.Info("restored flows", zap.Int("flows", r.Entered), zap.Int("backend_gone", r.Gone),
			zap.Int("expired", r.Expired), zap.Duration("took", time.Since(began)))
	}
	if r.NoRoom > 0 {
		d.log.Warn("some saved flows did not fit; raise flows.capacity", zap.Int("flows", r.NoRoom))
	}
	d.onStop(d.saveLast)
	return nil
}

func (d *daemon) saveLast() {
	if !d.state.started {
		return
	}
	standingsErr := d.state.dir.SaveStandings(d.control.Snapshot().Standings())
	_, err := d.saveFlows(d.plane.Flows, state.All)
	if err = errors.Join(standingsErr, err); err != nil {
		d.log.Error("the last save failed, so the next start will use older state", zap.Error(err))
	}
}

func (d *daemon) keepState(ctx context.Context, _ *config.Config) error {
	if d.state.dir != nil {
		d.state.started = true
		d.background(ctx, d.keepStandings, d.keepFlows)
	}
	return nil
}

// keepStandings has its own goroutine, so that no command waits behind a save of the flows.
func (d *daemon) keepStandings(ctx context.Context) {
	trouble := complaints{log: d.log, what: "overrides"}
	changed, due := d.control.Snapshot().Superseded(), time.After(standingsRest)
	for {
		var answer chan<- error
		select {
		case <-changed:
			changed, due = nil, time.After(standingsRest)
			continue
		case <-due:
		case answer = <-d.state.requests:
		case <-ctx.Done():
			return
		}
		snapshot := d.control.Snapshot()
		err := d.state.dir.SaveStandings(snapshot.Standings())
		if changed, due = snapshot.Superseded(), nil; err != nil {
			due = time.After(leastInterval)
		}
		if trouble.note(err); answer != nil {
			answer <- err
		}
	}
}

// saveStandings returns once the overrides are on disk, or says why they are not.
func (d *daemon) saveStandings() error {
	if d.state.dir == nil {
		return nil
	}
	answer, late := make(chan error, 1), time.After(standingsWait)
	for requests := d.state.requests; ; requests = nil {
		select {
		case requests <- answer:
		case err := <-answer:
			return err
		case <-late:
			return fmt.Errorf("the disk of state_dir did not answer within %s", standingsWait)
		}
	}
}

// complaints logs the failures of one file's saves, sparingly.
type complaints struct {
	log     *zap.Logger
	what    string
	last    time.Time
	failing bool // as far as the log has said
}

func (c *complaints) note(err error) {
	switch {
	case err == nil && c.failing:
		c.log.Info("saving the " + c.what + " works again")
		c.failing = false
	case err != nil && time.Since(c.last) >= complaintRest:
		c.log.Error("cannot save the "+c.what+"; forwarding goes on, but a restart would use older state; check the space and permissions of state_dir", zap.Error(err))
		c.last, c.failing = time.Now(), true
	}
}
