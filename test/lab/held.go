package lab

import (
	"context"
	"fmt"
	"math/rand/v2"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"
)

// Held is a set of long-lived connections that keep asking which backend serves them. A connection counts
// as broken from its first error or its first answer from another backend.
type Held struct {
	// Placement is each connection's first answer.
	Placement Placement

	conns    []heldConn
	requests atomic.Int64
	stop     context.CancelFunc
	running  sync.WaitGroup
}

type heldConn struct {
	sync.Mutex
	*conn
	broken error
}

// Break says why one held connection broke.
type Break struct {
	Backend string
	Cause   error
}

// Hold opens n connections and keeps them busy until Close or the end of ctx.
func (h *Host) Hold(ctx context.Context, to netip.AddrPort, n int) (*Held, error) {
	return h.HoldAtPace(ctx, to, n, 200*time.Millisecond)
}

// HoldAtPace is Hold with a given mean pause between each connection's requests.
func (h *Host) HoldAtPace(ctx context.Context, to netip.AddrPort, n int, pause time.Duration) (*Held, error) {
	ctx, stop := context.WithCancel(ctx)
	held := &Held{Placement: make(Placement, n), conns: make([]heldConn, n), stop: stop}
	err := forEach(ctx, n, func(ctx context.Context, i int) (err error) {
		c := &held.conns[i]
		if c.conn, err = h.dial(ctx, to, 0); err == nil {
			held.Placement[i], err = c.ask(ctx)
		}
		return err
	})
	if err != nil {
		held.Close()
		return nil, err
	}
	for i := range n {
		held.running.Go(func() { held.keepAsking(ctx, i, pause) })
	}
	return held, nil
}

func (h *Held) keepAsking(ctx context.Context, i int, pause time.Duration) {
	for Sleep(ctx, rand.N(2*pause)) == nil && h.ask(ctx, i) == nil {
	}
}

func (h *Held) ask(ctx context.Context, i int) error {
	c := &h.conns[i]
	c.Lock()
	defer c.Unlock()
	if c.broken != nil {
		return c.broken
	}
	switch name, err := c.ask(ctx); {
	case err != nil:
		c.broken = fmt.Errorf("at %s: %w", time.Now().Format(time.StampMilli), err)
	case name != h.Placement[i]:
		c.broken = fmt.Errorf("answered by %q", name)
	default:
		h.requests.Add(1)
	}
	return c.broken
}

// Check sends one more request on every connection, and returns all that have broken so far.
func (h *Held) Check(ctx context.Context) []Break {
	causes := make([]error, len(h.conns))
	var asking sync.WaitGroup
	for i := range h.conns {
		asking.Go(func() { causes[i] = h.ask(ctx, i) })
		if i%parallel == 0 {
			time.Sleep(5 * time.Millisecond) // no cap on concurrency, so that dead connections time out together
		}
	}
	asking.Wait()
	var breaks []Break
	for i, cause := range causes {
		if cause != nil {
			breaks = append(breaks, Break{h.Placement[i], cause})
		}
	}
	return breaks
}

// Clients returns each connection's own address.
func (h *Held) Clients() []netip.AddrPort {
	clients := make([]netip.AddrPort, len(h.conns))
	for i := range h.conns {
		clients[i] = h.conns[i].tcp.LocalAddr().(*net.TCPAddr).AddrPort()
	}
	return clients
}

// End closes some connections with a FIN. Check counts them as broken from then on.
func (h *Held) End(indexes []int) {
	for _, i := range indexes {
		c := &h.conns[i]
		c.Lock()
		c.tcp.Close()
		c.Unlock()
	}
}

// Requests counts the right answers so far, not counting each connection's first.
func (h *Held) Requests() int { return int(h.requests.Load()) }

// Close resets the connections.
func (h *Held) Close() {
	h.stop()
	h.running.Wait()
	for i := range h.conns {
		if c := h.conns[i].conn; c != nil {
			c.reset()
		}
	}
}
