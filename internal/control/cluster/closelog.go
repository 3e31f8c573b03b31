package cluster

import (
	"context"
	"sort"
	"sync"
	"time"

	"github.com/weir-lb/weir/internal/packet/flows"
)

const (
	// closesPerTick limits a node to 50,000 closes a second. Further flows expire on the other nodes.
	closesPerTick = 5000
	// closeLogBytes holds over a million closes of IPv4 flows.
	closeLogBytes = 16 << 20
	// entryOverhead is about the size of a loggedCloses.
	entryOverhead = 64
)

// A closeLog is the latest closes of flows that were never shared. It fills with or without NATS, so
// that a node can hear later of what it missed.
type closeLog struct {
	mu      sync.Mutex
	entries []loggedCloses // oldest first, and no two at the same time
	size    int
}

type loggedCloses struct {
	at    time.Time
	batch []byte
}

func (l *closeLog) add(now time.Time, batch []byte, keep time.Duration) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if n := len(l.entries); n > 0 && !now.After(l.entries[n-1].at) {
		now = l.entries[n-1].at.Add(1)
	}
	l.entries, l.size = append(l.entries, loggedCloses{now, batch}), l.size+cap(batch)+entryOverhead
	for l.size > closeLogBytes || now.Sub(l.entries[0].at) > keep {
		l.size -= cap(l.entries[0].batch) + entryOverhead
		l.entries[0], l.entries = loggedCloses{}, l.entries[1:]
	}
}

// next returns the first entry in (after, until].
func (l *closeLog) next(after, until time.Time) (loggedCloses, bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	i := sort.Search(len(l.entries), func(i int) bool { return l.entries[i].at.After(after) })
	if i == len(l.entries) || l.entries[i].at.After(until) {
		return loggedCloses{}, false
	}
	return l.entries[i], true
}

// collectCloses moves closes from the flow tables to the log until ctx ends.
func (n *Node) collectCloses(ctx context.Context) {
	b := batch{kind: newFlows, sender: n.instance}
	for pause(ctx, sendTick) == nil {
		n.logCloses(&b)
	}
}

// logCloses takes displaced flows first, because a drain may be waiting for them.
func (n *Node) logCloses(b *batch) {
	flush := func() {
		if len(b.records) > 0 {
			n.closes.add(time.Now(), b.appendTo(nil), n.tcpTimeout())
		}
		b.reset()
	}
	room := closesPerTick
	n.Plane.Closes(func(places []flows.Place, records []flows.Record) bool {
		for _, displaced := range [...]bool{true, false} {
			for i := 0; i < len(records) && room > 0; i++ {
				if records[i].Displaced != displaced {
					continue
				}
				if room--; b.add(places, records[i]) {
					flush()
				}
			}
		}
		return true
	})
	flush()
}

// tcpTimeout is the longest that a node can hold a flow whose close it missed.
func (n *Node) tcpTimeout() time.Duration {
	return time.Duration(n.Control.Snapshot().Config.Flows.TCPTimeout)
}

func pause(ctx context.Context, d time.Duration) error {
	select {
	case <-time.After(d):
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}
