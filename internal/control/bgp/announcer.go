package bgp

import (
	"context"
	"net/netip"
	"sync"

	"go.uber.org/zap"

	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/control/readiness"
	"github.com/weir-lb/weir/internal/report"
)

// Options are what an Announcer watches.
type Options struct {
	Readiness *readiness.Monitor
	Log       *zap.Logger
}

// An Announcer announces each VIP for as long as this node can serve it. It is safe for concurrent use.
type Announcer struct {
	Options

	mu      sync.Mutex
	speaker speaker
	config  *config.Config // the one that speaker has
	// stopWatch ends the watch goroutine. It is nil while there are no peers.
	stopWatch func()

	// The last announcement and its input:
	vips    []report.VIP
	verdict *readiness.Verdict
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
	a.follow()
}

// KeepPeers is Configure for a new config that has the same bgp section.
func (a *Announcer) KeepPeers() {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.stopWatch != nil {
		a.follow()
	}
}

// follow goes on with the config now in force. The caller holds the lock.
func (a *Announcer) follow() {
	a.config, a.verdict = a.Readiness.Refresh().View.Snapshot().Config, nil
	a.update()
}

// Withdraw passes on the verdict of a node that is stopping. It reports whether BGP handles any VIP.
func (a *Announcer) Withdraw() bool {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.stopWatch != nil {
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
	for ctx.Err() == nil {
		verdict := a.Readiness.Verdict()
		a.mu.Lock()
		if ctx.Err() == nil {
			a.update()
		}
		a.mu.Unlock()
		select {
		case <-verdict.Superseded():
		case <-ctx.Done():
		}
	}
}

// update brings the peers up to date. It makes no garbage if nothing has changed. The caller holds the lock.
func (a *Announcer) update() {
	verdict := a.Readiness.Verdict()
	view := verdict.View
	if view.Snapshot().Config != a.config && verdict.Reason != report.Stopping {
		return // mid-reload: the new VIPs must not go out with the old peers and communities
	}
	if verdict == a.verdict {
		return
	}
	a.verdict = verdict
	var vips []report.VIP
	for _, vip := range verdict.VIPs {
		if vip.Announce == config.AnnounceBGP {
			vips = append(vips, report.VIP{Address: vip.Address, Reason: vip.Reason})
		}
	}
	a.speaker.announce(vips, selectSources(verdict), view.Routes())
	a.logChanges(a.vips, vips)
	a.vips = vips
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
