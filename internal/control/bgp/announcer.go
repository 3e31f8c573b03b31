package bgp

import (
	"context"
	"net/netip"
	"slices"
	"sync"
	"time"

	"go.uber.org/zap"

	"github.com/weir-lb/weir/backends"
	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/packet/handle"
	"github.com/weir-lb/weir/internal/packet/route"
	"github.com/weir-lb/weir/internal/report"
)

const (
	// checkInterval is how often links and liveness are checked.
	checkInterval = 100 * time.Millisecond
	// recountInterval is how often the flows of a draining VIP are counted.
	recountInterval = time.Second
)

// Options are what an Announcer watches.
type Options struct {
	Plane   handle.Inspector
	Control *backends.Controller
	// Alive returns an error while an lcore is stalled.
	Alive func() error
	// Joined is false while the node waits to catch up with its cluster.
	Joined func() bool
	Log    *zap.Logger
}

// An Announcer announces each VIP for as long as this node can serve it. It is safe for concurrent use.
type Announcer struct {
	Options

	mu      sync.Mutex
	speaker speaker
	config  *config.Config // the one that speaker has
	// stopWatch ends the watch goroutine. It is nil while there are no peers.
	stopWatch func()
	stopping  bool

	// The last announcement and its inputs:
	vips       []report.VIP
	view       handle.View
	nodeReason report.Withheld
	countedAt  time.Time // zero if no decision depended on flow counts
}

// NewAnnouncer returns an Announcer without peers.
func NewAnnouncer(o Options) *Announcer { return &Announcer{Options: o} }

// Configure switches to the peers of plan, which must come from the config now in force.
func (a *Announcer) Configure(plan Plan) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.speaker.configure(plan, a.Log)
	if len(plan.peers) == 0 {
		if a.stopWatch != nil {
			a.stopWatch()
		}
		a.stopWatch, a.vips = nil, nil
		return
	}
	if a.stopWatch == nil {
		ctx, cancel := context.WithCancel(context.Background())
		a.stopWatch = cancel
		go a.watch(ctx)
	}
	a.config, a.view = a.Control.Snapshot().Config, nil
	a.update()
}

// Withdraw withdraws every VIP for good. It reports whether BGP handles any VIP.
func (a *Announcer) Withdraw() bool {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.stopping = true; a.stopWatch != nil {
		a.update()
	}
	return len(a.vips) > 0
}

// Close ends the sessions. The dataplane is not used after it returns.
func (a *Announcer) Close() { a.Configure(Plan{}) }

// Status is nil without peers.
func (a *Announcer) Status() *report.BGP {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.speaker.status()
}

// watch uses the dataplane only under the lock and before ctx ends, so Close need not wait for it.
func (a *Announcer) watch(ctx context.Context) {
	tick := time.NewTicker(checkInterval)
	defer tick.Stop()
	for snapshot := a.Control.Snapshot(); ctx.Err() == nil; {
		select {
		case <-tick.C:
		case <-snapshot.Superseded():
			snapshot = a.Control.Snapshot()
		case <-ctx.Done():
		}
		a.mu.Lock()
		if ctx.Err() == nil {
			a.update()
		}
		a.mu.Unlock()
	}
}

// update brings the peers up to date. It makes no garbage if nothing has changed. The caller holds the lock.
func (a *Announcer) update() {
	view := a.Plane.Outlook()
	if view.Snapshot().Config != a.config && !a.stopping {
		return // mid-reload: the new VIPs must not go out with the old peers and communities
	}
	reason := a.withholdAll(view.Routes())
	if view == a.view && reason == a.nodeReason && (a.countedAt.IsZero() || time.Since(a.countedAt) < recountInterval) {
		return
	}
	a.view, a.nodeReason, a.countedAt = view, reason, time.Time{}
	flowCounts := sync.OnceValue(func() []uint32 {
		a.countedAt = time.Now()
		return a.Plane.Census(view)
	})
	vips := selectVIPs(view.Snapshot(), view.Reaches, func(id uint32) bool { return flowCounts()[id] > 0 })
	if reason != "" {
		for i := range vips {
			vips[i].Reason = reason
		}
	}
	a.speaker.announce(vips, view.Routes())
	a.logChanges(a.vips, vips)
	a.vips = vips
}

// withholdAll says why this node should get no traffic at all, or is empty.
func (a *Announcer) withholdAll(network *route.Table) report.Withheld {
	switch {
	case a.stopping:
		return report.Stopping
	case a.Alive() != nil:
		return report.LcoreStalled
	case !slices.ContainsFunc(network.Ports, func(p route.Port) bool { return !p.Down }):
		return report.LinkDown
	case !a.Joined():
		return report.Joining
	}
	return ""
}

// logChanges logs the VIPs whose state has changed, in one line for each reason.
func (a *Announcer) logChanges(before, after []report.VIP) {
	const named = 10
	known := map[report.VIP]bool{}
	for _, vip := range before {
		known[vip] = true
	}
	changed := map[report.Withheld][]netip.Addr{}
	for _, vip := range after {
		if !known[vip] {
			changed[vip.Reason] = append(changed[vip.Reason], vip.Address)
		}
	}
	for reason, vips := range changed {
		log := a.Log.With(zap.Int("count", len(vips)), zap.Stringers("vips", vips[:min(len(vips), named)]))
		switch reason {
		case "":
			log.Info("offering VIPs to BGP peers")
		case report.Stopping, report.Joining, report.Drained:
			log.Info("withholding VIPs from BGP peers", zap.String("reason", string(reason)))
		default:
			log.Warn("withholding VIPs from BGP peers", zap.String("reason", string(reason)))
		}
	}
}
