package cluster

import "github.com/nats-io/nats.go/jetstream"

// A compactor keeps outdated refreshes and ended flows out of the stream. Whenever the stream has doubled,
// one node publishes all the shared flows that it holds, and purges the messages that it had them from.
type compactor struct {
	*session
	// through is what the tables had consumed at the last check. Slower nodes have had time to read it since.
	through uint64
	// asked is the last sequence number to be replaced, until that is done. base is the stream's size after it.
	asked, base uint64
}

func (c *compactor) check(info *jetstream.StreamInfo) {
	through, size := c.through, info.State.Bytes
	c.through = c.consumed.Load()
	if c.asked != 0 || size < c.base {
		c.base = size
		if info.State.FirstSeq > c.asked {
			c.asked = 0
		}
	}
	least := uint64(compactBytes)
	if limit := info.Config.MaxBytes; limit > 0 {
		least = min(least, uint64(limit)/4)
	}
	if size < max(least, 2*c.base) || through == 0 || through < info.State.FirstSeq || !c.holdsAll() || !c.members.leads(c.instance) {
		return
	}
	select {
	case c.compactions <- through:
		c.asked, c.base = through, size
	default:
	}
}

// holdsAll reports whether this node's tables can stand in for the stream.
func (c *compactor) holdsAll() bool {
	return !c.incomplete.Load() && c.members.agree(c.identity().Backends) && c.Plane.Status().Flows.Evicted == 0
}

// leads reports whether no other node that compacts has a lower instance.
func (m *members) leads(instance uint64) bool {
	m.mu.Lock()
	defer m.mu.Unlock()
	for _, p := range m.peers {
		if p.Compacts && p.Instance < instance {
			return false
		}
	}
	return true
}
