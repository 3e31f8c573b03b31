package cluster

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/weir-lb/weir/backends"
	"github.com/weir-lb/weir/internal/packet/flows"
	"github.com/weir-lb/weir/internal/packet/placement"
	"github.com/weir-lb/weir/internal/packet/wire"
)

const (
	// sendTick is how often changes to shared flows, such as closes, are published.
	sendTick = 100 * time.Millisecond
	// rescanDelay gives flows that were half-open during a scan time to be confirmed.
	rescanDelay = time.Second
	// A routine scan waits scanPauseFactor times the last scan's duration. A scan for a backend change
	// waits that duration only once.
	scanPauseFactor = 9
	// Unconfirmed flows may be junk, which must not fill the stream. A node sends at most
	// unconfirmedBurst of them at once, and then unconfirmedRate a second.
	unconfirmedBurst, unconfirmedRate = 1 << 20, 20_000
)

// A sender publishes this node's flows.
type sender struct {
	*session
	batches [2]batch // by kind
	buffer  []byte

	snapshot  *backends.Snapshot // as of the last scan
	scanEnded time.Time
	scanTook  time.Duration
	rescanAt  time.Time // when to scan again for flows that were half-open, or zero
	// The last refresh of each class, and the count of lookups at that time.
	refreshed [flows.Classes]time.Time
	lookups   [flows.Classes]uint64
	// changed is when a scan last found a new snapshot, and revived is revivals at the last scan.
	changed time.Time
	revived uint64
	// allowance is how many unconfirmed flows may be sent now.
	allowance int64
}

// A scanPlan says what a scan publishes. Displaced flows that are not yet shared are always included.
type scanPlan struct {
	// all republishes every shared flow, because the stream may have lost records.
	all bool
	// replaces is the last of the stream's messages that a scan of all makes needless, or 0.
	replaces uint64
	// last marks the scan at shutdown. It adds shared flows in the recent tables, whose changes may not
	// have been reported yet.
	last bool
	// maxIdleByClass selects the flows to refresh: those served here and idle for less than this.
	maxIdleByClass [flows.Classes]flows.Millis
	// lasting names the services whose stored flows are all published, displaced or not.
	lasting map[string]bool
	// varying is the same for services whose weights may differ between nodes. It covers UDP and clients too.
	varying map[string]bool
}

// send publishes flows until the session fails. When stopping is closed, it scans once more and returns.
func (s *session) send(ctx context.Context, stopping <-chan struct{}) error {
	select {
	case <-s.replayed: // wait, or stale flows would undo the closes that this node missed
	case <-stopping:
	case <-ctx.Done():
		return ctx.Err()
	}
	w := &sender{session: s, allowance: unconfirmedBurst, batches: [2]batch{{kind: newFlows, sender: s.instance}, {kind: refresh, sender: s.instance}}}
	tick := time.NewTicker(sendTick)
	defer tick.Stop()
	for p, due := (scanPlan{all: true}), true; ; {
		err := w.round(ctx, p, due)
		if p.last || err != nil && (ctx.Err() != nil || !s.conn.IsConnected()) {
			return err
		}
		if due || err != nil {
			s.note(flowsRefused, err)
		}
		if err != nil {
			// Commands and heartbeats go on. What was lost is made good by sending everything.
			select {
			case <-time.After(max(rescanDelay, scanPauseFactor*w.scanTook)):
				p, due = scanPlan{all: true}, true
			case <-stopping:
				p, due = scanPlan{all: true, last: true}, true
			case <-ctx.Done():
				return ctx.Err()
			}
			continue
		}
		changed := w.snapshot.Superseded()
		if latest := w.Control.Snapshot(); latest.LastChange() == w.snapshot.LastChange() {
			changed = latest.Superseded() // a step waits for a routine scan
		}
		if time.Since(w.scanEnded) < w.scanTook {
			changed = nil
		}
		select {
		case <-changed:
		case <-tick.C:
		case through := <-s.compactions:
			p, due = scanPlan{all: true, replaces: through}, true
			continue
		case <-stopping:
			p, due = scanPlan{last: true, maxIdleByClass: [flows.Classes]flows.Millis{maxIdle, maxIdle, flows.QuietTime, maxIdle}}, true
			continue
		case <-ctx.Done():
			return ctx.Err()
		}
		p, due = w.nextScan(time.Now())
	}
}

// round publishes the changes to shared flows, and scans if that is due.
func (w *sender) round(ctx context.Context, p scanPlan, due bool) error {
	if err := w.sendChanges(ctx); err != nil || !due {
		return err
	}
	if err := w.scan(ctx, p); err != nil || p.replaces == 0 {
		return err
	}
	w.note(streamUntrimmed, w.stream.Purge(ctx, jetstream.WithPurgeSequence(p.replaces+1)))
	return nil
}

// nextScan reports whether a scan is due, and what it should publish.
func (w *sender) nextScan(now time.Time) (p scanPlan, due bool) {
	paused := now.Sub(w.scanEnded)
	if w.Control.Snapshot().LastChange() != w.snapshot.LastChange() {
		due = paused >= w.scanTook
	} else if paused >= scanPauseFactor*w.scanTook {
		due = !w.rescanAt.IsZero() && now.After(w.rescanAt) || paused >= rescanDelay && w.mayHaveNews(now)
	} else {
		return p, false
	}
	if paused < w.scanTook || !w.mayHaveShared.Load() {
		return p, due
	}
	for c, timeout := range placement.Timeouts(w.snapshot.Config) {
		since := now.Sub(w.refreshed[c])
		if timeout == 0 || since < timeout.Duration()/3 {
			continue
		}
		if flows.Class(c) == flows.Clients {
			// Idle flows keep a client too, so lookups prove nothing. Its entry lags behind them by a sweep.
			w.refreshed[c], p.maxIdleByClass[c], due = now, flows.MillisOf(since)+timeout/4, true
			continue
		}
		totals := w.Plane.FlowTotals()
		if lookups := totals.Recent + totals.EFD; lookups != w.lookups[c] {
			w.refreshed[c], w.lookups[c] = now, lookups
			p.maxIdleByClass[c], due = flows.MillisOf(min(since, timeout.Duration())), true
		}
	}
	return p, due
}

// mayHaveNews reports whether there can be more to share although only steps have come since the last scan.
func (w *sender) mayHaveNews(now time.Time) bool {
	return w.Control.Snapshot() != w.snapshot || len(varying(w.snapshot, nil)) > 0 ||
		len(w.members.onOldWeights(w.snapshot.Config)) > 0 || w.revivals() != w.revived && now.Sub(w.changed) < w.retention()
}

// revivals grows when a flow that the tables had lost comes back. It may be displaced, and no scan has seen it.
func (w *sender) revivals() uint64 {
	totals := w.Plane.FlowTotals()
	return totals.Recovered + totals.OldWeights
}

func (w *sender) scan(ctx context.Context, p scanPlan) (err error) {
	began, snapshot := time.Now(), w.Control.Snapshot()
	needsRescan, hasShared := snapshot != w.snapshot, false
	if needsRescan {
		w.changed = began
	}
	w.snapshot, w.revived, p.lasting = snapshot, w.revivals(), w.members.onOldWeights(snapshot.Config)
	p.varying = varying(snapshot, p.lasting)
	w.allowance = min(unconfirmedBurst, w.allowance+began.Sub(w.scanEnded).Milliseconds()*(unconfirmedRate/1000))
	if !w.mayHaveShared.Swap(false) || p.all {
		w.refreshed = [flows.Classes]time.Time{began, began, began, began} // all that needs a refresh is sent now
	}
	defer func() {
		if hasShared || err != nil {
			w.mayHaveShared.Store(true)
		}
	}()
	w.Plane.Flows(func(places []flows.Place, records []flows.Record) bool {
		for i := 0; i < len(records) && err == nil; i++ {
			r := &records[i]
			needsRescan = needsRescan || r.Displaced && r.Unconfirmed
			k, wanted := p.wants(r, &places[r.Place])
			if wanted && isUnconfirmed(r) {
				wanted, w.allowance = w.allowance > 0, max(w.allowance-1, 0)
				needsRescan = needsRescan || !wanted
			}
			hasShared = hasShared || wanted || r.Shared
			if wanted && w.batches[k].add(places, *r) {
				err = w.flush(ctx, k)
			}
		}
		return err == nil
	})
	for k := newFlows; k <= refresh && err == nil; k++ {
		err = w.flush(ctx, k)
	}
	w.scanEnded, w.scanTook, w.rescanAt = time.Now(), time.Since(began), time.Time{}
	if needsRescan {
		w.rescanAt = began.Add(rescanDelay)
	}
	return err
}

func (p *scanPlan) wants(r *flows.Record, place *flows.Place) (kind, bool) {
	c := flows.ClassOf(place.Protocol == wire.UDP, r.Closed)
	if r.Persistence {
		c = flows.Clients
	}
	switch {
	case r.HalfOpen:
		return newFlows, false
	case !r.Shared && !r.Displaced:
		if r.Young || r.Closed || r.Rank == flows.Unconfirmed && !r.Persistence {
			return newFlows, false
		}
		return newFlows, p.varying[place.Service] || c == flows.OpenTCP && p.lasting[place.Service]
	case !r.Shared:
		return newFlows, !r.Closed || r.Idle < flows.QuietTime
	case p.last && r.Young:
		return newFlows, true
	}
	return refresh, p.all || !r.Copy && r.Idle < p.maxIdleByClass[c]
}

func (w *sender) flush(ctx context.Context, k kind) error {
	b := &w.batches[k]
	defer b.reset()
	err := w.publish(ctx, b)
	if err == nil && k == newFlows {
		// A flow that has sent one packet is sent again by the next scan, with the rank that it has then.
		w.Plane.MarkShared(b.places, slices.DeleteFunc(b.records, func(r flows.Record) bool { return r.Unconfirmed }))
	}
	return err
}

// sendChanges publishes changes to shared flows. The tables report each only once, so none is held back.
func (w *sender) sendChanges(ctx context.Context) (err error) {
	b := &w.batches[newFlows]
	w.Plane.SharedChanges(func(places []flows.Place, records []flows.Record) bool {
		for i := 0; i < len(records) && err == nil; i++ {
			// A client's entry cannot close. If it has moved, the next record says where.
			skip := records[i].Persistence && records[i].Closed
			if !skip && b.add(places, records[i]) || i == len(records)-1 {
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
	err := b.split(&w.buffer, int(min(w.conn.MaxPayload(), w.streamLimit.Load())), func(message []byte) error {
		_, err := w.js.Publish(ctx, w.subject("flows"), message)
		return err
	})
	if err != nil {
		return fmt.Errorf("cannot publish flows: %w", err)
	}
	w.sent.Add(uint64(len(b.records)))
	return nil
}
