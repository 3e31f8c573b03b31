package dpdk

import (
	"context"
	"sync"

	"github.com/weir-lb/weir/internal/packet/nic"
)

// A gate changes the lcores' queues by ending their loops and starting them again, so that a burst
// pays nothing for it.
type gate struct {
	mu      sync.RWMutex // read-locked by each running loop
	turn    context.Context
	endTurn context.CancelFunc
}

func newGate() *gate {
	g := new(gate)
	g.turn, g.endTurn = context.WithCancel(context.Background())
	return g
}

// Serve runs an lcore's loop until ctx ends, and anew whenever a port leaves or returns. The loop
// must hold no mbuf when it returns.
func (r *Runtime) Serve(ctx context.Context, lcore int, loop func(context.Context, []nic.Queue)) {
	for ctx.Err() == nil {
		r.gate.mu.RLock()
		turn, cancel := context.WithCancel(ctx)
		release := context.AfterFunc(r.gate.turn, cancel)
		loop(turn, r.Queues(lcore))
		release()
		cancel()
		r.gate.mu.RUnlock()
	}
}

// between runs change while no loop does. Only one goroutine may call it.
func (g *gate) between(change func()) {
	g.endTurn()
	g.mu.Lock()
	defer g.mu.Unlock()
	change()
	g.turn, g.endTurn = context.WithCancel(context.Background())
}

// A closedQueue stands in for the queue of a port that is out of use. It never calls the driver.
type closedQueue struct{ *queue }

func (q closedQueue) Exchange(send, free []*nic.Mbuf, _ bool) (received []*nic.Mbuf, unsent int) {
	for _, mbufs := range [...][]*nic.Mbuf{send, free} {
		if len(mbufs) > 0 {
			q.queue.Exchange(nil, mbufs, false)
		}
	}
	return nil, len(send)
}
