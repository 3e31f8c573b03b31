package cluster

import (
	"cmp"
	"context"
	"math/rand/v2"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"github.com/weir-lb/weir/backends"
	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/dataplane"
	"github.com/weir-lb/weir/internal/control/readiness"
	"github.com/weir-lb/weir/internal/host/arping"
	"github.com/weir-lb/weir/internal/pools"
	"github.com/weir-lb/weir/internal/ratelimit"
	"github.com/weir-lb/weir/internal/report"
)

// Options configure a Node.
type Options struct {
	// Config must name the node.
	Config  config.Cluster
	Plane   *dataplane.Dataplane
	Control *backends.Controller
	// Log may be nil.
	Log *zap.Logger
	// Readiness and Probe are needed only with Config.Elect. Probe asks the link who answers for some VIPs.
	Readiness *readiness.Monitor
	Probe     func(vips []netip.Addr, wait time.Duration) ([]arping.Answer, error)
	// SavedEdits are the edits of pools from the last run. ApplyEdits puts those of Node.Edits in force, and may be nil.
	SavedEdits []pools.Edit
	ApplyEdits func(context.Context) error

	// heartbeatInterval is also the unit of the other timeouts. Tests shorten it.
	heartbeatInterval time.Duration
}

// A Node is this process's part in a cluster. It is safe for concurrent use.
type Node struct {
	Options
	// instance is a random ID of this process. Node names may repeat.
	instance      uint64
	overrides     overrides
	members       members
	identityCache atomic.Pointer[cachedIdentity]

	election *election // nil without cluster.elect
	// beatNow asks for a heartbeat at once, and heardBeat tells the election of one.
	beatNow, heardBeat chan struct{}

	closes closeLog
	// closesSent is the time of the last entry that was published, and closesHeard when this node last
	// listened. They pass from one session to the next.
	closesSent, closesHeard time.Time

	sent, received, bad atomic.Uint64
	malformed, crowded  ratelimit.Warning
	// mayHaveShared is false only when the flow tables hold no shared flows.
	mayHaveShared atomic.Bool
	caughtUp      atomic.Bool
	joined        atomic.Bool

	mu      sync.Mutex
	session *session // nil until the overrides are loaded
	problem string
	// outageLogged is set once the current outage has been logged.
	outageLogged bool
}

// New returns a node. It does not connect until Run.
func New(o Options) *Node {
	o.Log, o.heartbeatInterval = cmp.Or(o.Log, zap.NewNop()), cmp.Or(o.heartbeatInterval, 500*time.Millisecond)
	n := &Node{Options: o, instance: rand.Uint64(), problem: "connecting"}
	n.overrides = overrides{control: o.Control, log: o.Log, entries: map[string]*override{}, edited: make(chan struct{}, 1)}
	n.overrides.importEdits(o.SavedEdits)
	if o.ApplyEdits == nil {
		n.ApplyEdits = func(context.Context) error { return nil }
	}
	n.members = members{heartbeatInterval: o.heartbeatInterval, peers: map[uint64]*peer{}}
	n.beatNow, n.heardBeat = make(chan struct{}, 1), make(chan struct{}, 1)
	if o.Config.Elect {
		n.election = newElection(n)
	}
	return n
}

// Run keeps the node in the cluster until ctx ends, and then shares its flows once more.
func (n *Node) Run(ctx context.Context) {
	late := time.AfterFunc(time.Duration(n.Config.JoinTimeout), func() {
		if !n.joined.Swap(true) {
			n.Log.Warn("not caught up with the cluster within cluster.join_timeout; going on without, so connections that predate a change may break here")
		}
	})
	defer late.Stop()
	n.Plane.ReportCloses()
	var parts sync.WaitGroup
	defer parts.Wait()
	parts.Go(func() { n.collectCloses(ctx) })
	parts.Go(func() { n.followEdits(ctx) })
	if n.election != nil {
		parts.Go(func() { n.election.run(ctx) })
	}
	for backoff := n.heartbeatInterval / 8; ; {
		began := time.Now()
		err := n.runSession(ctx)
		if ctx.Err() != nil {
			return
		}
		switch logged := n.markDisconnected(err); {
		case time.Since(began) > deadBeats*n.heartbeatInterval:
			backoff = n.heartbeatInterval / 4
		case logged: // sessions that catch up and then fail must not flood the log, or NATS with replays
			backoff = min(2*backoff, 60*n.heartbeatInterval)
		default:
			backoff = min(2*backoff, 2*n.heartbeatInterval)
		}
		select {
		case <-time.After(backoff/2 + rand.N(backoff/2)):
		case <-ctx.Done():
			return
		}
	}
}

// markDisconnected records why the session ended, and reports whether that starts a new outage.
func (n *Node) markDisconnected(err error) bool {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.session, n.problem = nil, err.Error()
	if n.outageLogged {
		return false
	}
	n.outageLogged = true
	n.Log.Warn("NATS is out of reach; forwarding goes on, but flows are not shared and backend commands fail", zap.Error(err))
	return true
}

func (n *Node) markConnected(s *session) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.session, n.problem = s, ""
}

func (n *Node) markCaughtUp() {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.outageLogged = false
	message := "joined the cluster"
	if n.caughtUp.Swap(true) {
		message = "NATS is back, and this node has caught up"
	}
	n.joined.Store(true)
	n.Log.Info(message, zap.String("cluster", n.Config.Name), zap.String("node", n.Config.Node))
}

// current returns the session, or nil and why there is none.
func (n *Node) current() (*session, string) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.session != nil && !n.session.conn.IsConnected() {
		return nil, errLost.Error()
	}
	return n.session, n.problem
}

// Joined reports whether the node has caught up or given up waiting. It never turns false again.
func (n *Node) Joined() bool { return n.joined.Load() }

// Status is this node's view of the cluster.
func (n *Node) Status() *report.Cluster {
	s, problem := n.current()
	c := &report.Cluster{
		Name: n.Config.Name, Node: n.Config.Node, Connected: s != nil, CaughtUp: n.caughtUp.Load(), Problem: problem,
		Sent: n.sent.Load(), Received: n.received.Load(), Bad: n.bad.Load(),
	}
	c.Nodes, c.Warnings = n.members.list(n.identity())
	c.Warnings = append(c.Warnings, n.members.electWarnings(n.Config.Elect)...)
	c.Warnings = append(c.Warnings, n.members.sourceWarnings(n.Config.Node, n.sources())...)
	if n.election != nil {
		c.VIPs = *n.election.results.Load()
	}
	if s != nil {
		c.Warnings = append(c.Warnings, s.troubles.list()...)
	}
	return c
}
