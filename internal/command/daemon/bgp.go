package daemon

import (
	"context"
	"net/netip"
	"os"
	"os/signal"
	"slices"
	"sync"
	"syscall"
	"time"

	"go.uber.org/zap"

	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/control/bgp"
	"github.com/weir-lb/weir/internal/packet/handle"
	"github.com/weir-lb/weir/internal/packet/route"
	"github.com/weir-lb/weir/internal/report"
)

const (
	// vitalsInterval is how often links and lcores are looked at.
	vitalsInterval = 100 * time.Millisecond
	// stallTicks is how many of those intervals an lcore may stand still. They are counted and not timed,
	// so that a pause of the whole process is not taken for one.
	stallTicks = 20
	// censusInterval is how often the flows of a draining VIP are counted.
	censusInterval = time.Second
)

type announcing struct {
	first bgp.Plan

	mu      sync.Mutex
	speaker bgp.Speaker
	config  *config.Config // the one that speaker has
	// unwatch ends the goroutine that follows the node. It is nil while there is no bgp section.
	unwatch  func()
	stopping bool
	stalled  bool

	// What was last announced, and on what grounds.
	vips    []report.VIP
	outlook handle.View
	unfit   report.Withheld
	counted time.Time // zero if no verdict rests on flows
}

// prepareBGP refuses a bad password file before any device is touched.
func (d *daemon) prepareBGP(_ context.Context, cfg *config.Config) (err error) {
	d.bgp.first, err = bgp.Prepare(cfg.BGP)
	return err
}

func (d *daemon) startBGP(ctx context.Context, cfg *config.Config) error {
	d.configureBGP(ctx, cfg.BGP, d.bgp.first)
	d.onStop(func() { d.configureBGP(ctx, config.BGP{}, bgp.Plan{}) })
	return nil
}

func (d *daemon) configureBGP(ctx context.Context, c config.BGP, plan bgp.Plan) {
	a := &d.bgp
	a.mu.Lock()
	defer a.mu.Unlock()
	a.speaker.Configure(plan, d.log)
	if len(c.Peers) == 0 {
		if a.unwatch != nil {
			a.unwatch()
		}
		a.unwatch, a.vips, a.stalled = nil, nil, false
		return
	}
	if a.unwatch == nil {
		ctx, a.unwatch = context.WithCancel(context.WithoutCancel(ctx))
		go d.watchVIPs(ctx)
	}
	a.config, a.outlook = d.control.Snapshot().Config, nil
	d.announce()
}

// watchVIPs touches the dataplane only under the lock and before ctx ends, so nothing need wait for it.
func (d *daemon) watchVIPs(ctx context.Context) {
	a, pulses := &d.bgp, make([]pulse, len(d.lcores))
	tick := time.NewTicker(vitalsInterval)
	defer tick.Stop()
	for snapshot := d.control.Snapshot(); ctx.Err() == nil; {
		ticked := false
		select {
		case <-tick.C:
			ticked = true
		case <-snapshot.Superseded():
			snapshot = d.control.Snapshot()
		case <-ctx.Done():
		}
		a.mu.Lock()
		if ctx.Err() == nil {
			if ticked {
				a.stalled = false
				for i := range pulses {
					a.stalled = pulses[i].stalled(d.plane.Polls(i)) || a.stalled
				}
			}
			d.announce()
		}
		a.mu.Unlock()
	}
}

// A pulse follows one lcore's count of polls.
type pulse struct {
	polls uint64
	still int
}

func (p *pulse) stalled(polls uint64) bool {
	if p.still++; polls != p.polls {
		*p = pulse{polls: polls}
	}
	return p.still >= stallTicks
}

// announce brings the peers up to date. It makes no garbage if nothing has changed. The lock is held.
func (d *daemon) announce() {
	a, outlook := &d.bgp, d.plane.Outlook()
	if outlook.Snapshot().Config != a.config && !a.stopping {
		return // a reload is half way, and its VIPs must not go out with the old peers and communities
	}
	unfit := d.unfit(outlook.Routes())
	if outlook == a.outlook && unfit == a.unfit && (a.counted.IsZero() || time.Since(a.counted) < censusInterval) {
		return
	}
	a.outlook, a.unfit, a.counted = outlook, unfit, time.Time{}
	census := sync.OnceValue(func() []uint32 {
		a.counted = time.Now()
		return d.plane.Census(outlook)
	})
	vips := bgp.Judge(outlook.Snapshot(), outlook.Reaches, func(id uint32) bool { return census()[id] > 0 })
	if unfit != "" {
		for i := range vips {
			vips[i].Reason = unfit
		}
	}
	a.speaker.Announce(vips, outlook.Routes())
	d.logVerdicts(a.vips, vips)
	a.vips = vips
}

// unfit is why this node should get no traffic at all, or empty.
func (d *daemon) unfit(network *route.Table) report.Withheld {
	switch {
	case d.bgp.stopping:
		return report.Stopping
	case d.bgp.stalled:
		return report.LcoreStalled
	case !slices.ContainsFunc(network.Ports, func(p route.Port) bool { return !p.Down }):
		return report.LinkDown
	case !d.joined():
		return report.Joining
	}
	return ""
}

// logVerdicts writes a line for each reason, however many VIPs it has come to apply to.
func (d *daemon) logVerdicts(before, after []report.VIP) {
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
		log := d.log.With(zap.Int("count", len(vips)), zap.Stringers("vips", vips[:min(len(vips), named)]))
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

// withdraw takes every VIP back, and then gives the routers time to stop sending.
func (d *daemon) withdraw() {
	again := make(chan os.Signal, 1)
	signal.Notify(again, syscall.SIGTERM, syscall.SIGINT)
	defer signal.Stop(again)
	a := &d.bgp
	a.mu.Lock()
	if a.stopping = true; a.unwatch != nil {
		d.announce()
	}
	idle := len(a.vips) == 0
	a.mu.Unlock()
	if idle {
		return
	}
	delay := d.control.Snapshot().Config.BGP.ShutdownDelay
	d.log.Info("stopping once the routers have had time to move traffic; signal again to stop now", zap.Stringer("delay", delay))
	select {
	case <-time.After(time.Duration(delay)):
	case <-again:
	}
}

func (d *daemon) bgpStatus() *report.BGP {
	d.bgp.mu.Lock()
	defer d.bgp.mu.Unlock()
	return d.bgp.speaker.Status()
}
