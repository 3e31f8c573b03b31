package soak

import (
	"context"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/weir-lb/weir/internal/report"
	"github.com/weir-lb/weir/test/lab"
)

var (
	// background is up to 1,600 tuples a second, half of them for the UDP service. Its count outlasts the full run.
	background = stream{[]junk{bareACKs, lookup, handshake, lookup}, 1_500_000, 20 * time.Millisecond}
	synFlood   = stream{[]junk{loneSYN}, 30_000, time.Millisecond / 2}
	junkFlood  = stream{[]junk{bareACKs, handshake, lookup}, 6 * capacity, 2 * time.Millisecond}
)

// start sends a stream until it or ctx ends. wait counts its tuples, and may be called again.
func (s *soak) start(ctx context.Context, st stream) (wait func()) {
	var sending errgroup.Group
	var sent int
	seed := s.random.Uint64()
	sending.Go(func() (err error) {
		sent, err = st.send(ctx, s.flooder, seed)
		return err
	})
	return func() {
		s.Check(sending.Wait())
		s.tuples, sent = s.tuples+sent, 0
	}
}

// startBackground keeps the tables full through every step, restarts included.
func (s *soak) startBackground() (stop func()) {
	ctx, cancel := context.WithCancel(s.t.Context())
	wait := s.start(ctx, background)
	stop = func() {
		cancel()
		wait()
	}
	s.t.Cleanup(stop)
	return stop
}

// evicted has the counts of the two services that get junk.
func evicted(status report.Status) (tcp, udp report.FlowKinds) {
	return status.Services[0].Flows.Evicted, status.Services[len(vips)].Flows.Evicted
}

// floodSYNs overfills the recent table, and changes a weight meanwhile, so that a forgotten connection would move.
func (s *soak) floodSYNs() {
	before, _ := evicted(s.Status())
	wait := s.start(s.t.Context(), synFlood)
	s.reweight()
	wait()
	if after, _ := evicted(s.Status()); after.HalfOpen-before.HalfOpen < recent {
		s.t.Fatalf("the flood did not overflow the recent table: evictions went from %+v to %+v", before, after)
	}
}

// floodJunk sends more of each kind than the EFD table holds, with a change during the flood and one after it.
func (s *soak) floodJunk() {
	tcpBefore, udpBefore := evicted(s.Status())
	wait := s.start(s.t.Context(), junkFlood)
	s.reweight()
	wait()
	s.Check(lab.Await(s.t.Context(), "a full EFD table, and a table's worth of each kind of junk to be evicted", func() (bool, error) {
		status := s.Status()
		tcp, udp := evicted(status)
		least := min(tcp.Unconfirmed-tcpBefore.Unconfirmed, tcp.Silent-tcpBefore.Silent, udp.Unconfirmed-udpBefore.Unconfirmed)
		return least >= capacity && status.Flows.Established >= capacity*95/100, nil
	}))
	s.drain()
}
