package state

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/weir-lb/weir/internal/packet/flows"
)

const (
	// saveTick is how often a save is considered, so changes within it share a save.
	saveTick = 250 * time.Millisecond
	// followUp delays a second save after a change, for the flows that were half-open at the first.
	followUp = time.Second
	// manyFlows is the table size above which a change saves only the displaced flows, for speed.
	manyFlows = 2_000_000

	// Routine saves write saveRate bytes a second on average, at most.
	saveRate    = 256 << 10
	minInterval = time.Second
	// idleInterval is the least time between saves that only update idle times.
	idleInterval = 15 * time.Second
)

// A saveSchedule decides when the flows are saved.
type saveSchedule struct {
	// As of the last save:
	version uint64
	totals  flows.Totals
	at      time.Time
	size    int64
	// complete is false if that save failed or left flows out.
	complete bool

	again time.Time // when the follow-up save is due; zero if none is
	// tracesEnd is when the saved traces expire; zero if there are none.
	tracesEnd time.Time
}

// urgent reports whether a change calls for a save.
func (p *saveSchedule) urgent(now time.Time, version uint64) bool {
	switch {
	case version != p.version:
		p.version, p.again = version, now.Add(followUp)
	case !p.again.IsZero() && !now.Before(p.again):
		p.again = time.Time{}
	default:
		return false
	}
	return true
}

// routine reports whether the tables have changed and the rate limit allows a save.
func (p *saveSchedule) routine(now time.Time, totals flows.Totals) bool {
	interval := max(minInterval, time.Duration(p.size/(saveRate/1000))*time.Millisecond)
	if p.complete && totals == p.totals {
		return !p.tracesEnd.IsZero() && now.Sub(p.tracesEnd) >= minInterval
	}
	if totals.EFD = p.totals.EFD; p.complete && totals == p.totals {
		interval = max(interval, idleInterval)
	}
	return p.again.IsZero() && now.Sub(p.at) >= interval
}

func (s *Saver) flowsLoop(ctx context.Context) {
	var schedule saveSchedule
	failures := failureLog{log: s.log, what: "flows"}
	for {
		select {
		case <-time.After(saveTick):
		case <-ctx.Done():
			return
		}
		now, snapshot, totals := time.Now(), s.control.Snapshot(), s.plane.FlowTotals()
		urgent := schedule.urgent(now, snapshot.LastChange())
		if !urgent && !schedule.routine(now, totals) {
			continue
		}
		// A routine save of a large table is abandoned when the backends change.
		scan := func(visit func([]flows.Place, []flows.Record) bool) bool {
			return s.plane.Flows(func(places []flows.Place, records []flows.Record) bool {
				return ctx.Err() == nil && (urgent || s.control.Snapshot().LastChange() == snapshot.LastChange()) && visit(places, records)
			})
		}
		which := Lasting
		if urgent && totals.Established > manyFlows {
			which = Displaced
		}
		size, err := s.saveFlows(scan, which)
		if errors.Is(err, ErrAbandoned) {
			continue
		}
		// The traces come second, so that they have each flow that was evicted before the scan reached it.
		traces := s.plane.Traces()
		if schedule.tracesEnd = (time.Time{}); traces != nil {
			schedule.tracesEnd, traces.Interim = time.Now().Add(traces.Left().Duration()), true
		}
		tracesSize, tracesErr := s.dir.SaveTraces(traces)
		err = errors.Join(err, tracesErr)
		failures.record(err)
		schedule.totals, schedule.at, schedule.size, schedule.complete = totals, time.Now(), size+tracesSize, err == nil && which == Lasting
	}
}

// saveFlows returns the bytes written. On a disk with no room for all flows it still saves
// the displaced ones if it can, and reports the shortage.
func (s *Saver) saveFlows(scan Scan, which Selection) (int64, error) {
	size, err := s.dir.SaveFlows(scan, which)
	if isFull(err) && which != Displaced {
		if more, again := s.dir.SaveFlows(scan, Displaced); again == nil {
			return size + more, fmt.Errorf("only the flows that HRW would misplace were saved: %w", err)
		}
	}
	return size, err
}
