// Package liveness notices an lcore that has stopped polling.
package liveness

import (
	"context"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/weir-lb/weir/internal/periodic"
)

const (
	interval = 100 * time.Millisecond
	// stallTicks is how many intervals an lcore may go without a poll. Counting ticks, rather than
	// reading the clock, keeps a pause of the whole process from looking like a stall.
	stallTicks = 20
	// frozenTicks is when a stalled lcore is given up.
	frozenTicks = 80
)

// A Monitor watches the lcores' poll counters.
type Monitor struct {
	polls   func(lcore int) uint64
	lcores  []lcore
	stalled atomic.Pointer[lcore] // the first that is; nil if none
	frozen  chan struct{}
	freeze  func()
}

type lcore struct {
	polls     uint64
	idleTicks int
	err       error // made once, so that a check makes no garbage
}

// New returns a Monitor of so many lcores. It finds them alive until Run sees otherwise.
func New(lcores int, polls func(lcore int) uint64) *Monitor {
	m := &Monitor{polls: polls, lcores: make([]lcore, lcores), frozen: make(chan struct{})}
	m.freeze = sync.OnceFunc(func() { close(m.frozen) })
	for i := range m.lcores {
		m.lcores[i].err = fmt.Errorf("lcore %d has stopped polling", i)
	}
	return m
}

// Run reads the counters until ctx ends.
func (m *Monitor) Run(ctx context.Context) { periodic.Run(ctx, interval, m.tick) }

func (m *Monitor) tick() {
	var stalled *lcore
	for i := range m.lcores {
		l := &m.lcores[i]
		l.idleTicks++
		if polls := m.polls(i); polls != l.polls {
			l.polls, l.idleTicks = polls, 0
		}
		if stalled == nil && l.idleTicks >= stallTicks {
			stalled = l
		}
	}
	m.stalled.Store(stalled)
	if stalled != nil && stalled.idleTicks >= frozenTicks {
		m.freeze()
	}
}

// Frozen is closed once an lcore has been stalled for so long that the process should end.
func (m *Monitor) Frozen() <-chan struct{} { return m.frozen }

// Check returns an error that names a stalled lcore, or nil. Any goroutine may call it.
func (m *Monitor) Check() error {
	if l := m.stalled.Load(); l != nil {
		return l.err
	}
	return nil
}
