package vipprobe

import (
	"context"
	"errors"
	"math/rand/v2"
	"net"
	"net/netip"
	"sync/atomic"
	"time"

	"github.com/weir-lb/weir/backends"
	"github.com/weir-lb/weir/internal/packet/handle"
)

const (
	// routeRetry is how often a probe looks again for its backend's next hop.
	routeRetry = 50 * time.Millisecond
	// translatorMemory is how long a backend counts as one that translates the VIP.
	translatorMemory = time.Minute
)

// A Path is the way of one probe to one backend.
type Path struct {
	handle.ProbePath
	stack    *Stack
	backend  netip.Addr
	socket   *socket
	index    int
	answered atomic.Bool
}

// Path waits until ctx ends for the backend's next hop to be known. Beside an error, it returns what it has learnt.
func (s *Stack) Path(ctx context.Context, c *backends.Check) (p *Path, err error) {
	p = &Path{stack: s, backend: c.Target.Addr()}
	for {
		if p.ProbePath, err = s.plane.ProbePath(c, rand.Uint64()); err == nil {
			break
		}
		if errors.Is(err, handle.ErrNoCheck) {
			return p, err
		}
		select {
		case <-time.After(routeRetry):
		case <-ctx.Done():
			return p, err
		}
	}
	if p.socket, err = s.socketFor(p.Source); err == nil {
		p.index, err = p.socket.index(s.link(p.Port))
	}
	return p, err
}

// Dial opens a "tcp" or "udp" connection. It ignores deadlines, and fails once ctx ends.
func (p *Path) Dial(ctx context.Context, network string) (net.Conn, error) {
	if network == "tcp" {
		return dialTCP(ctx, p)
	}
	return dialUDP(ctx, p)
}

// Answered reports whether anything has come back from the target.
func (p *Path) Answered() bool { return p.answered.Load() }

// lastHop reports whether packets get a TTL of 1. A backend that lacks the VIP and forwards would otherwise
// send the probe back to a balancer, and another backend would pass it.
func (p *Path) lastHop() bool {
	p.stack.mu.Lock()
	defer p.stack.mu.Unlock()
	return !p.Forward.Translates() && time.Since(p.stack.translators[p.key()]) > translatorMemory
}

// noteTranslator lifts the TTL for a backend that passes the VIP on, say to a container.
func (p *Path) noteTranslator() {
	p.stack.mu.Lock()
	defer p.stack.mu.Unlock()
	p.stack.translators[p.key()] = time.Now()
}

func (p *Path) key() [2]netip.Addr { return [2]netip.Addr{p.backend, p.Target.Addr()} }
