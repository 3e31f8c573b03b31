package daemon

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/weir-lb/weir/internal/control/state"
	"github.com/weir-lb/weir/internal/packet/flows"
)

const (
	// saveTick is how often a save is considered, and so how long changes gather.
	saveTick = 250 * time.Millisecond
	// followUp is the time after a change by which the flows that were starting have been confirmed.
	followUp = time.Second
	// manyFlows is more than can be written soon enough after a change.
	manyFlows = 2_000_000

	// Routine saves write saveRate bytes a second on average, at most.
	saveRate      = 256 << 10
	leastInterval = time.Second
	// idleInterval is the least for those that only bring idle times up to date.
	idleInterval = 15 * time.Second
)

// A savePlan decides when the flows are saved.
type savePlan struct {
	// As of the last save:
	version uint64
	totals  flows.Totals
	at      time.Time
	size    int64
	// whole is false if that save failed or left flows out.
	whole bool

	again time.Time // when the last change wants its second save; zero if it has had it
}

// urgent reports whether a change calls for a save.
func (p *savePlan) urgent(now time.Time, version uint64) bool {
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

// routine reports whether the tables have changed and the disk has had its rest.
func (p *savePlan) routine(now time.Time, totals flows.Totals) bool {
	rest := max(leastInterval, time.Duration(p.size/(saveRate/1000))*time.Millisecond)
	if p.whole && totals == p.totals {
		return false
	}
	if totals.EFD = p.totals.EFD; p.whole && totals == p.totals {
		rest = max(rest, idleInterval)
	}
	return p.again.IsZero() && now.Sub(p.at) >= rest
}

func (d *daemon) keepFlows(ctx context.Context) {
	var plan savePlan
	trouble := complaints{log: d.log, what: "flows"}
	for {
		select {
		case <-time.After(saveTick):
		case <-ctx.Done():
			return
		}
		now, snapshot, totals := time.Now(), d.control.Snapshot(), d.plane.FlowTotals()
		urgent := plan.urgent(now, snapshot.Version)
		if !urgent && !plan.routine(now, totals) {
			continue
		}
		// A routine save of a large table gives way to a change.
		scan := func(visit func([]flows.Place, []flows.Record) bool) bool {
			return d.plane.Flows(func(places []flows.Place, records []flows.Record) bool {
				return ctx.Err() == nil && (urgent || d.control.Snapshot() == snapshot) && visit(places, records)
			})
		}
		which := state.Lasting
		if urgent && totals.Established > manyFlows {
			which = state.Displaced
		}
		size, err := d.saveFlows(scan, which)
		if !errors.Is(err, state.ErrAbandoned) {
			trouble.note(err)
			plan.totals, plan.at, plan.size, plan.whole = totals, time.Now(), size, err == nil && which == state.Lasting
		}
	}
}

// saveFlows returns the bytes written. On a disk with no room for all flows it still saves
// the displaced ones if it can, and reports the shortage.
func (d *daemon) saveFlows(scan state.Scan, which state.Selection) (int64, error) {
	size, err := d.state.dir.SaveFlows(scan, which)
	if isFull(err) && which != state.Displaced {
		if more, again := d.state.dir.SaveFlows(scan, state.Displaced); again == nil {
			return size + more, fmt.Errorf("only the flows that HRW would misplace were saved: %w", err)
		}
	}
	return size, err
}
