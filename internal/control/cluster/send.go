package cluster

import (
	"context"
	"fmt"
	"time"

	"github.com/weir-lb/weir/backends"
	"github.com/weir-lb/weir/internal/packet/flows"
	"github.com/weir-lb/weir/internal/packet/wire"
)

const (
	// sendTick is how long closes gather.
	sendTick = 100 * time.Millisecond
	// followUp is the time after a change by which the flows that were starting have been confirmed.
	followUp = time.Second
	// After a scan, a routine one waits restFactor times as long as that took, and one for a change just as long.
	restFactor = 9
	// quiet is the idle time from which a closed flow is not worth sharing.
	quiet flows.Millis = 3000
)

// A sender publishes this node's flows.
type sender struct {
	*session
	batches [2]batch // by kind
	buffer  []byte

	snapshot *backends.Snapshot // as of the last scan
	ended    time.Time
	took     time.Duration
	again    time.Time // when flows that were starting want another scan; zero if none do
	// The last refresh of each class, and the count of lookups at that time.
	refreshed [classes]time.Time
	lookups   [classes]uint64
}

// A pass says what a scan publishes besides the displaced flows that are not yet shared.
type pass struct {
	// all is for a stream that may have lost records.
	all bool
	// last adds the changes that the writer has yet to see.
	last bool
	// within has, for each class, the idle time below which a flow that is served here is refreshed.
	within [classes]flows.Millis
}

// send runs until the session fails, or until it has shared once more after stopping is closed.
func (s *session) send(ctx context.Context, stopping <-chan struct{}) error {
	select {
	case <-s.replayed: // or stale flows would undo the closes that this node missed
	case <-stopping:
	case <-ctx.Done():
		return ctx.Err()
	}
	w := &sender{session: s, batches: [2]batch{{kind: news, sender: s.instance}, {kind: refresh, sender: s.instance}}}
	tick := time.NewTicker(sendTick)
	defer tick.Stop()
	for p, due := (pass{all: true}), true; ; {
		if err := w.sendChanges(ctx); err != nil {
			return err
		}
		if due {
			if err := w.scan(ctx, p); err != nil || p.last {
				return err
			}
		}
		changed := w.snapshot.Superseded()
		if time.Since(w.ended) < w.took {
			changed = nil
		}
		select {
		case <-changed:
		case <-tick.C:
		case <-stopping:
			p, due = pass{last: true, within: [classes]flows.Millis{maxIdle, maxIdle, quiet}}, true
			continue
		case <-ctx.Done():
			return ctx.Err()
		}
		p, due = w.plan(time.Now())
	}
}

// plan reports whether a scan is due.
func (w *sender) plan(now time.Time) (p pass, due bool) {
	rested := now.Sub(w.ended)
	if w.Control.Snapshot() != w.snapshot {
		due = rested >= w.took
	} else if rested >= restFactor*w.took {
		due = !w.again.IsZero() && now.After(w.again)
	} else {
		return p, false
	}
	if rested < w.took || !w.holding.Load() {
		return p, due
	}
	for c, timeout := range timeoutsOf(&w.snapshot.Config.Flows) {
		since := now.Sub(w.refreshed[c])
		if since < timeout/3 {
			continue
		}
		totals := w.Plane.FlowTotals()
		if lookups := totals.Recent + totals.EFD; lookups != w.lookups[c] {
			w.refreshed[c], w.lookups[c] = now, lookups
			p.within[c], due = flows.MillisOf(min(since, timeout)), true
		}
	}
	return p, due
}

func (w *sender) scan(ctx context.Context, p pass) (err error) {
	began, snapshot := time.Now(), w.Control.Snapshot()
	starting, holding := snapshot != w.snapshot, false
	w.snapshot = snapshot
	if !w.holding.Swap(false) || p.all {
		w.refreshed = [classes]time.Time{began, began, began} // all that needs a refresh is sent now
	}
	defer func() {
		if holding || err != nil {
			w.holding.Store(true)
		}
	}()
	w.Plane.Flows(func(places []flows.Place, records []flows.Record) bool {
		for i := 0; i < len(records) && err == nil; i++ {
			r := &records[i]
			starting = starting || r.Displaced && r.Unconfirmed
			k, wanted := p.wants(r, places[r.Place].Protocol)
			holding = holding || wanted || r.Shared
			if wanted && w.batches[k].add(places, *r) {
				err = w.flush(ctx, k)
			}
		}
		return err == nil
	})
	for k := news; k <= refresh && err == nil; k++ {
		err = w.flush(ctx, k)
	}
	w.ended, w.took, w.again = time.Now(), time.Since(began), time.Time{}
	if starting {
		w.again = began.Add(followUp)
	}
	return err
}

func (p *pass) wants(r *flows.Record, protocol uint8) (kind, bool) {
	c := openTCP
	if protocol == wire.UDP {
		c = anyUDP
	} else if r.Closed {
		c = closedTCP
	}
	switch {
	case r.Unconfirmed:
		return news, false
	case !r.Shared:
		return news, r.Displaced && (!r.Closed || r.Idle < quiet)
	case p.last && r.Young:
		return news, true
	}
	return refresh, p.all || !r.Copy && r.Idle < p.within[c]
}

func (w *sender) flush(ctx context.Context, k kind) error {
	b := &w.batches[k]
	defer b.reset()
	err := w.publish(ctx, b)
	if err == nil && k == news {
		w.Plane.MarkShared(b.places, b.records)
	}
	return err
}

// sendChanges publishes each slice at once, because the tables then forget it.
func (w *sender) sendChanges(ctx context.Context) (err error) {
	b := &w.batches[news]
	w.Plane.SharedChanges(func(places []flows.Place, records []flows.Record) bool {
		for i := 0; i < len(records) && err == nil; i++ {
			if b.add(places, records[i]) || i == len(records)-1 {
				err = w.publish(ctx, b)
				b.reset()
			}
		}
		return err == nil
	})
	return err
}

// publish returns once the stream has the batch.
func (w *sender) publish(ctx context.Context, b *batch) error {
	if len(b.records) == 0 {
		return nil
	}
	w.buffer = b.appendTo(w.buffer[:0])
	if _, err := w.js.Publish(ctx, w.subject("flows"), w.buffer); err != nil {
		return fmt.Errorf("cannot publish flows: %w", err)
	}
	w.sent.Add(uint64(len(b.records)))
	return nil
}
