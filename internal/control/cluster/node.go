// Package cluster joins a node to others through NATS. They share the flows that HRW would misplace
// (send.go, receive.go), the overrides (overrides.go) and heartbeats (members.go). Each connection
// is one session, which starts by catching up, so a first start and a recovery take the same path.
package cluster

import (
	"cmp"
	"context"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"github.com/weir-lb/weir/backends"
	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/dataplane"
	"github.com/weir-lb/weir/internal/report"
)

// Options are a Node's surroundings.
type Options struct {
	// Config must name the node.
	Config  config.Cluster
	Plane   *dataplane.Dataplane
	Control *backends.Controller
	// Log may be nil.
	Log *zap.Logger

	// beat is the time between heartbeats, of which the other waits are multiples. Tests shorten it.
	beat time.Duration
}

// A Node is this process's part in a cluster. It is safe for concurrent use.
type Node struct {
	Options
	// instance tells this run from any other, whatever its name.
	instance  uint64
	overrides overrides
	members   members
	known     atomic.Pointer[knownIdentity]

	sent, received, bad atomic.Uint64
	malformed, crowded  sometimes
	// holding says that the tables may have shared flows.
	holding  atomic.Bool
	caughtUp atomic.Bool
	joined   atomic.Bool

	mu      sync.Mutex
	session *session // nil until the overrides are in step
	problem string
	// complained says that the log has this outage.
	complained bool
}

// New returns a node that has yet to Run.
func New(o Options) *Node {
	o.Log, o.beat = cmp.Or(o.Log, zap.NewNop()), cmp.Or(o.beat, 500*time.Millisecond)
	n := &Node{Options: o, instance: rand.Uint64(), problem: "connecting"}
	n.overrides = overrides{control: o.Control, log: o.Log, entries: map[string]*override{}}
	n.members = members{beat: o.beat, peers: map[uint64]*peer{}}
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
	for rest := n.beat / 8; ; {
		began := time.Now()
		err := n.attend(ctx)
		if ctx.Err() != nil {
			return
		}
		switch logged := n.lose(err); {
		case time.Since(began) > deadBeats*n.beat:
			rest = n.beat / 4
		case logged: // sessions that catch up and then fail must not flood the log, or NATS with replays
			rest = min(2*rest, 60*n.beat)
		default:
			rest = min(2*rest, 2*n.beat)
		}
		select {
		case <-time.After(rest/2 + rand.N(rest/2)):
		case <-ctx.Done():
			return
		}
	}
}

// lose reports whether this is a new outage.
func (n *Node) lose(err error) bool {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.session, n.problem = nil, err.Error()
	if n.complained {
		return false
	}
	n.complained = true
	n.Log.Warn("NATS is out of reach; forwarding goes on, but flows are not shared and backend commands fail", zap.Error(err))
	return true
}

func (n *Node) gain(s *session) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.session, n.problem = s, ""
}

func (n *Node) catchUp() {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.complained = false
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
	return c
}
