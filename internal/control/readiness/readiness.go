// Package readiness gives the one answer to "can this node forward this VIP?", with its reason.
// The other parts report their faults to a Monitor, and all that attracts traffic follows its Verdict.
package readiness

import (
	"context"
	"maps"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/packet/handle"
	"github.com/weir-lb/weir/internal/packet/route"
	"github.com/weir-lb/weir/internal/periodic"
	"github.com/weir-lb/weir/internal/report"
)

const (
	// checkInterval is how often the routes, the backends and the lcores are checked.
	checkInterval = 20 * time.Millisecond
	// recountInterval is how often the flows of a draining VIP are counted.
	recountInterval = time.Second
)

// Plane is what a Monitor needs of the dataplane. Package handle documents the methods.
type Plane interface {
	Outlook() handle.View
	Census(handle.View) []uint32
	AnswerFor([]netip.Addr)
}

// Options are what a Monitor watches. It calls Alive and Joined only after Started.
type Options struct {
	// Alive returns an error while an lcore is stalled.
	Alive func() error
	// Joined is false while the node waits to catch up with its cluster.
	Joined func() bool
	Log    *zap.Logger
}

// A Fault is why a node cannot forward. The zero Fault is none.
type Fault struct {
	Reason report.Withheld
	// Detail names the cause, and the fix if there is one.
	Detail string
}

// A Monitor keeps the Verdict up to date. Any goroutine may use it, and a change that it is told of
// is in the Verdict when the call returns.
type Monitor struct {
	options Options
	verdict atomic.Pointer[Verdict]

	mu        sync.Mutex
	plane     Plane           // nil outside Attach and Detach
	phase     report.Withheld // Starting, Stopping or empty
	faults    map[string]Fault
	ports     map[int]Fault
	owned     map[netip.Addr]bool // nil without an election
	countedAt time.Time           // zero if the Verdict does not depend on flow counts
}

// New returns the Monitor of a node that is starting.
func New(o Options) *Monitor {
	m := &Monitor{options: o, phase: report.Starting, faults: map[string]Fault{}, ports: map[int]Fault{}}
	m.verdict.Store(&Verdict{Fault: Fault{Reason: report.Starting}, superseded: make(chan struct{})})
	return m
}

// Attach gives the Monitor a dataplane that has a snapshot and routes, and no running lcore yet.
func (m *Monitor) Attach(p Plane) {
	m.change(func() { m.plane = p })
}

// Detach ends the use of the dataplane. The last Verdict stays.
func (m *Monitor) Detach() { m.change(func() { m.plane = nil }) }

// Started says that the node may now attract traffic.
func (m *Monitor) Started() { m.change(func() { m.phase = "" }) }

// Stopping withdraws the node for good.
func (m *Monitor) Stopping() { m.change(func() { m.phase = report.Stopping }) }

// Report sets the fault of one source, such as "blackhole". It withdraws the whole node until the
// same source reports the zero Fault.
func (m *Monitor) Report(source string, f Fault) { m.change(func() { set(m.faults, source, f) }) }

// ReportPort is Report for a port. Its fault withdraws the node only while the routes still use the
// port, or if no other port is up.
func (m *Monitor) ReportPort(port int, f Fault) { m.change(func() { set(m.ports, port, f) }) }

func set[K comparable](faults map[K]Fault, key K, f Fault) {
	if faults[key] = f; f.Reason == "" {
		delete(faults, key)
	}
}

// SetOwned makes the node answer ARP and ND for these L2 VIPs only, and announce at once those that
// it gains. Until the first call the node owns them all. Ownership has no bearing on the Verdict.
func (m *Monitor) SetOwned(vips []netip.Addr) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.owned = map[netip.Addr]bool{}
	for _, vip := range vips {
		m.owned[vip] = true
	}
	if m.plane != nil {
		m.plane.AnswerFor(m.Verdict().answered(m.owned))
	}
}

// Verdict returns the latest answer. It is one atomic load.
func (m *Monitor) Verdict() *Verdict { return m.verdict.Load() }

// Refresh is Verdict for a caller that has just changed the dataplane.
func (m *Monitor) Refresh() *Verdict {
	m.change(func() {})
	return m.Verdict()
}

// Run follows the dataplane until ctx ends.
func (m *Monitor) Run(ctx context.Context) {
	periodic.Run(ctx, checkInterval, func() { m.Refresh() })
}

// change applies an edit and judges again. It makes no garbage if nothing has changed.
func (m *Monitor) change(edit func()) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if edit(); m.plane == nil {
		m.explainStart()
		return
	}
	old, view := m.Verdict(), m.plane.Outlook()
	fault := m.nodeFault(view.Routes())
	if view == old.View && fault == old.Fault && (m.countedAt.IsZero() || time.Since(m.countedAt) < recountInterval) {
		return
	}
	next := &Verdict{Fault: fault, View: view, VIPs: m.judgeVIPs(view, fault), superseded: make(chan struct{})}
	m.plane.AnswerFor(next.answered(m.owned))
	m.publish(next)
}

func (m *Monitor) publish(next *Verdict) {
	old := m.verdict.Swap(next)
	close(old.superseded)
	logChanges(m.options.Log, old, next)
}

// explainStart names the port, if any, that a node without a dataplane waits for.
func (m *Monitor) explainStart() {
	fault := Fault{Reason: report.Starting}
	if len(m.ports) > 0 {
		fault = m.ports[slices.Min(slices.Collect(maps.Keys(m.ports)))]
	}
	if old := m.Verdict(); old.View == nil && fault != old.Fault {
		m.publish(&Verdict{Fault: fault, superseded: make(chan struct{})})
	}
}

func (m *Monitor) judgeVIPs(view handle.View, node Fault) []VIP {
	m.countedAt = time.Time{}
	flowCounts := sync.OnceValue(func() []uint32 {
		m.countedAt = time.Now()
		return m.plane.Census(view)
	})
	vips := selectVIPs(view.Snapshot(), view.Reaches, func(id uint32) bool { return flowCounts()[id] > 0 })
	for i := range vips {
		if vip := &vips[i]; node.Reason != "" {
			vip.Reason = node.Reason
		} else if vip.Announce == config.AnnounceL2 && subnetIsDown(view.Routes(), vip.Address) {
			vip.Reason = report.LinkDown
		}
	}
	return vips
}

// nodeFault says why this node should get no traffic at all.
func (m *Monitor) nodeFault(routes *route.Table) Fault {
	if m.phase != "" {
		return Fault{Reason: m.phase}
	}
	if err := m.options.Alive(); err != nil {
		return Fault{report.LcoreStalled, err.Error()}
	}
	anyUp := slices.ContainsFunc(routes.Ports, func(p route.Port) bool { return !p.Down })
	for i := range routes.Ports {
		if f, ok := m.ports[i]; ok && (!routes.Ports[i].Down || !anyUp) {
			return f
		}
	}
	switch {
	case !anyUp:
		return Fault{report.LinkDown, "no port has a link"}
	case len(m.faults) > 0:
		return m.faults[slices.Min(slices.Collect(maps.Keys(m.faults)))]
	case !m.options.Joined():
		return Fault{report.Joining, "catching up with the cluster"}
	}
	return Fault{}
}
