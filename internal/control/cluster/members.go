package cluster

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/report"
)

// Timeouts, in heartbeat intervals.
const (
	// discoveryBeats is how long after connecting it takes to hear from every live node.
	discoveryBeats = 4
	staleBeats     = 4
	deadBeats      = 20
)

// members tracks the other nodes by their heartbeats.
type members struct {
	heartbeatInterval time.Duration

	mu    sync.Mutex
	peers map[uint64]*peer // by instance
	// connected is when the session began, or zero. echoed is when this node last received its own
	// heartbeat. That proves that NATS worked, so a peer's silence counts only up to then.
	connected, echoed time.Time
}

type peer struct {
	heartbeat
	first, last time.Time // heard
}

func (m *members) connect()    { m.setConnected(time.Now()) }
func (m *members) disconnect() { m.setConnected(time.Time{}) }

func (m *members) setConnected(t time.Time) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.connected = t
}

func (m *members) onHeartbeat(h heartbeat) {
	m.mu.Lock()
	defer m.mu.Unlock()
	now := time.Now()
	switch p := m.peers[h.Instance]; {
	case h.Leaving:
		delete(m.peers, h.Instance)
	case p == nil:
		m.peers[h.Instance] = &peer{h, now, now}
	default:
		p.heartbeat, p.last = h, now
	}
}

// onOwnHeartbeat notes that NATS works, and removes the peers that have timed out.
func (m *members) onOwnHeartbeat() {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.echoed = time.Now()
	if m.connected.IsZero() || m.echoed.Sub(m.connected) < deadBeats*m.heartbeatInterval {
		return
	}
	for instance, p := range m.peers {
		if m.echoed.Sub(p.last) >= deadBeats*m.heartbeatInterval {
			delete(m.peers, instance)
		}
	}
}

func (m *members) allDiscovered() bool {
	return !m.connected.IsZero() && m.echoed.Sub(m.connected) >= discoveryBeats*m.heartbeatInterval &&
		time.Since(m.echoed) < staleBeats*m.heartbeatInterval
}

func (m *members) fresh(p *peer) bool {
	return p.last.After(m.connected) && time.Since(p.last) < staleBeats*m.heartbeatInterval
}

// allLack reports whether it is certain that no other node has a backend.
func (m *members) allLack(key string) bool {
	m.mu.Lock()
	defer m.mu.Unlock()
	for _, p := range m.peers {
		if !m.fresh(p) || !slices.Contains(p.Lacks, key) {
			return false
		}
	}
	return m.allDiscovered()
}

// onOldWeights returns the names of the services in which some other node places unknown segments by earlier weights.
func (m *members) onOldWeights(cfg *config.Config) map[string]bool {
	m.mu.Lock()
	defer m.mu.Unlock()
	var names map[string]bool
	for _, p := range m.peers {
		for i := 0; i < len(cfg.Services) && len(p.OldWeights) > 0; i++ {
			if name := cfg.Services[i].Name; slices.Contains(p.OldWeights, fingerprint(name)) {
				if names == nil {
					names = map[string]bool{}
				}
				names[name] = true
			}
		}
	}
	return names
}

// Draining returns the cluster's counts for a backend of weight 0, given this node's view of it. Every
// node holds all the flows and clients of such a backend, so each is the highest count, not the sum.
// Only fullnat connections add up.
func (n *Node) Draining(service string, own report.Backend) *report.ClusterFlows {
	key := n.overrides.drainKey(service, own.Name)
	epoch, revision, unstored := n.overrides.revisionOf(key)
	s, _ := n.current()
	m, count := &n.members, &report.ClusterFlows{Flows: own.Flows, Clients: own.Clients}
	m.mu.Lock()
	defer m.mu.Unlock()
	var awaited []string
	shared := sharesFlows(n.Control.Snapshot().Config, service)
	for _, p := range m.peers {
		if count.Clients = max(count.Clients, p.Clients[key]); shared {
			count.Flows = max(count.Flows, p.Draining[key])
		} else if p.Name != n.Config.Node { // that may be this node's last run
			count.Flows += p.Draining[key]
		}
		if !m.fresh(p) || !p.Epoch.Equal(epoch) || p.Revision < revision || p.Unstored[key].Before(unstored) {
			awaited = append(awaited, p.Name)
		}
	}
	slices.Sort(awaited)
	switch {
	case s == nil:
		count.Incomplete = "NATS is out of reach"
	case len(awaited) > 0:
		count.Incomplete = "waiting to hear from " + strings.Join(awaited, ", ")
	case !m.allDiscovered():
		count.Incomplete = "waiting to hear from other nodes"
	}
	return count
}

func (m *members) list(self identity) (nodes []report.Node, warnings []string) {
	m.mu.Lock()
	defer m.mu.Unlock()
	nodes = []report.Node{{Name: self.Name}}
	for _, p := range m.peers {
		duplicate, replaced := p.Name == self.Name, false
		for _, q := range m.peers {
			if q != p && q.Name == p.Name {
				// A restarted node briefly has two entries. That is not a duplicate name.
				replaced = replaced || p.last.Before(q.first)
				duplicate = duplicate || p.last.After(q.first) && q.last.After(p.first)
			}
		}
		if replaced {
			continue
		}
		node := report.Node{Name: p.Name, SeenSeconds: time.Since(p.last).Seconds(), Differs: p.differences(self), NotReady: p.NotReady}
		nodes = append(nodes, node)
		if duplicate {
			warnings = append(warnings, fmt.Sprintf("several nodes are named %q; give each its own cluster.node", p.Name))
		}
		if len(node.Differs) > 0 {
			warnings = append(warnings, fmt.Sprintf("node %q differs from this one in %s, so connections may break when they move between the two; give all nodes the same config and version",
				p.Name, strings.Join(node.Differs, " and ")))
		}
	}
	slices.SortStableFunc(nodes, func(a, b report.Node) int { return cmp.Compare(a.Name, b.Name) })
	slices.Sort(warnings)
	return nodes, slices.Compact(warnings)
}

func (i *identity) differences(other identity) (names []string) {
	if i.Seed != other.Seed {
		names = append(names, "hash_seed")
	}
	if i.Mapping != other.Mapping {
		names = append(names, "mapping")
	}
	if i.Backends != other.Backends {
		names = append(names, "backends")
	}
	return names
}
