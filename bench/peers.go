package main

// What the experiments beside other load balancers share.

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"strings"
)

var peerSizes = []int{10_000, million, 8 * million}

// leastTracked is the share of a peer's packets that must find their flow in its table. weir's rig asks the same of weir.
const leastTracked = 0.995

var errUntracked = errors.New("its table does not hold the flows")

func checkTracked(found, packets float64) error {
	if packets == 0 || found < leastTracked*packets {
		return fmt.Errorf("%w: it found %.0f of %.0f packets", errUntracked, found, packets)
	}
	return nil
}

// firstClient is 10.0.0.0. Packets from it never leave the peer's memory.
const firstClient = 10 << 24

// A peer is another load balancer, which the user has built.
type peer struct {
	name string
	// forward is weir's mode with the peer's encapsulation.
	forward string
	// start returns the peer with its table filled.
	start func(s *session, ctx context.Context, build string, flows int) (filledPeer, error)
}

type filledPeer interface {
	// cost is the nanoseconds for each packet of an established flow, without those that make the packet.
	cost(context.Context) (float64, error)
	stop()
}

var (
	vppPeer    = peer{"VPP", "gre", (*session).bestVPP}
	katranPeer = peer{"Katran", "ipip", (*session).startKatran}
)

// A noBuildError names a peer that the user has not supplied. It does not fail the run.
type noBuildError string

func (e noBuildError) Error() string {
	return "not measured without " + strings.ToUpper(string(e)) + "=PATH"
}

func (p peer) series(side string, flows int) string { return p.name + " " + side + " " + short(flows) }

// experiment has a row, and takes a target, for each of peerSizes.
func (p peer) experiment(targets ...target) experiment {
	e := experiment{name: strings.ToLower(p.name), run: p.run}
	for i, n := range peerSizes {
		title := fmt.Sprintf("Pipeline at %s flows, beside %s", short(n), p.name)
		e.rows = append(e.rows, row{title, mpps, p.series("weir", n), p.series("peer", n), targets[i]})
	}
	return e
}

func (p peer) run(s *session, ctx context.Context) error {
	build := s.builds[p.name]
	if build == "" {
		return noBuildError(p.name)
	}
	for _, flows := range peerSizes {
		if err := p.runAt(ctx, s, build, flows); err != nil {
			return err
		}
	}
	s.versions = append(s.versions, []string{p.name, cmp.Or(readLine(filepath.Join(build, "VERSION")), "a build without a VERSION file")})
	return nil
}

func (p peer) runAt(ctx context.Context, s *session, build string, flows int) error {
	theirs, err := p.start(s, ctx, build, flows)
	if err != nil {
		return err
	}
	defer theirs.stop()
	ours := s.dataplane(ctx, load{flows, usual.backends, "-forward=" + p.forward})
	defer ours.stop()
	return s.alternate(s.repeats, ours.probe(p.series("weir", flows), "net"),
		probe{p.series("peer", flows), func() (float64, error) { return theirs.cost(ctx) }})
}
