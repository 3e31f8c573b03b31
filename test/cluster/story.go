package cluster

import (
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/weir-lb/weir/test/lab"
)

const heldFlows = 500

// Options says how to play the story.
type Options struct {
	Binary string
	// Alone leaves the cluster key out, so each node is told of each change and shares nothing.
	Alone bool
	// Out gets the narration.
	Out io.Writer
}

// An Event is what one change to the set of nodes did to the held connections.
type Event struct {
	Name string
	// Moved counts the connections that the router gave to another node,
	// and Displaced those of them that the weights alone would send to the wrong backend.
	Moved, Displaced int
	// Broken counts all that have broken since the start.
	Broken int
}

type story struct {
	network
	out    io.Writer
	held   *lab.Held
	step   int
	events []Event
}

// Play builds the network, plays the story and cleans up. Broken connections are
// for the caller to judge, unless they break before any node has come or gone.
func Play(ctx context.Context, o Options) (_ []Event, err error) {
	s := story{network: network{binary: o.Binary, shared: !o.Alone}, out: o.Out}
	defer func() {
		if s.held != nil {
			s.held.Close()
		}
		err = errors.Join(s.explain(err), s.close())
	}()
	chapters := []func(context.Context) error{s.build, s.begin, s.displace, s.loseNodes, s.addNode, s.restartNATS}
	if s.shared {
		chapters = append(chapters, s.drainAndWait)
	}
	for _, chapter := range chapters {
		if err := chapter(ctx); err != nil {
			return s.events, err
		}
	}
	return s.events, nil
}

func (s *story) heading(text string) {
	s.step++
	fmt.Fprintf(s.out, "\n%d. %s\n", s.step, text)
}

func (s *story) say(text string) { fmt.Fprintf(s.out, "   %s\n", text) }

func (s *story) begin(ctx context.Context) (err error) {
	s.heading(fmt.Sprintf("Start three nodes, and hold %d connections that keep sending requests", heldFlows))
	for range 3 {
		if err = s.join(ctx); err != nil {
			return err
		}
	}
	if s.held, err = s.client.HoldAtPace(ctx, lab.VIP4, heldFlows, 500*time.Millisecond); err != nil {
		return err
	}
	paths, err := s.paths(s.held.Clients())
	if err != nil {
		return err
	}
	// This also proves that paths tells the truth: each node has as many flows as it says.
	for _, n := range s.live {
		share := paths.Count(n.host.IPv4.String())
		if err := n.AwaitEstablished(ctx, share); err != nil {
			return err
		}
		s.say(fmt.Sprintf("%s carries %d", n.host.Name, share))
	}
	return nil
}

func (s *story) displace(ctx context.Context) error {
	told, whom := s.live[:1], "node1 only"
	if !s.shared {
		told, whom = s.live, "each node"
		s.edits = []string{"weight: 20", "weight: 60", "weight: 40", "weight: 0"} // for nodes that join
	}
	s.heading("Raise c's weight from 20 to 60 and drain a, telling " + whom)
	for _, n := range told {
		for _, args := range [][]string{{"backend", "weight", "web", "c", "60"}, {"backend", "drain", "web", "a"}} {
			if _, err := n.Command(ctx, args...); err != nil {
				return err
			}
		}
	}
	if err := s.awaitWeights(ctx, lab.Weights{"a": 0, "b": 30, "c": 60, "d": 10}); err != nil {
		return err
	}
	if err := s.awaitShared(ctx); err != nil {
		return err
	}
	if breaks := s.held.Check(ctx); len(breaks) > 0 {
		return fmt.Errorf("%d connections broke before any node left: %w", len(breaks), breaks[0].Cause)
	}
	return nil
}

func (s *story) loseNodes(ctx context.Context) error {
	if err := s.event(ctx, "Stop node1 with SIGTERM", func() error { return s.stop(ctx, s.live[0]) }); err != nil {
		return err
	}
	return s.event(ctx, "Cut node2's link and kill it", func() error { return s.kill(ctx, s.live[0]) })
}

// addNode does not wait for sharing: a node must catch up before it announces.
func (s *story) addNode(ctx context.Context) error {
	return s.event(ctx, fmt.Sprintf("Start node%d", len(s.started)+1), func() error { return s.join(ctx) })
}

// restartNATS ends with a new node, which can know of the reload's flows only through NATS.
func (s *story) restartNATS(ctx context.Context) error {
	s.heading("Kill NATS, set b's weight to 0 by a reload on each node, and start NATS again")
	if err := s.nats.Kill(); err != nil {
		return err
	}
	if s.shared {
		if err := s.commandWithoutNATS(ctx); err != nil {
			return err
		}
	}
	s.edits = append(s.edits, "weight: 30", "weight: 0")
	for _, n := range s.live {
		if err := n.Reload(ctx, s.config(n.host)); err != nil {
			return err
		}
	}
	s.say(fmt.Sprintf("%d broken while NATS is away", len(s.held.Check(ctx))))
	if err := s.nats.Resume(ctx); err != nil {
		return err
	}
	if err := s.awaitShared(ctx); err != nil {
		return err
	}
	if err := s.addNode(ctx); err != nil {
		return err
	}
	// d still has the config's weight, so the refused command was not kept for later.
	return s.awaitWeights(ctx, lab.Weights{"a": 0, "b": 0, "c": 60, "d": 10})
}

// event measures what happen does to the held connections.
func (s *story) event(ctx context.Context, name string, happen func() error) error {
	s.heading(name)
	before, err := s.paths(s.held.Clients())
	if err != nil {
		return err
	}
	start := time.Now()
	if err := happen(); err != nil {
		return err
	}
	took := time.Since(start)
	after, err := s.paths(s.held.Clients())
	if err != nil {
		return err
	}
	e := Event{Name: name, Broken: len(s.held.Check(ctx))}
	views, err := s.lookUp(ctx, s.live[0])
	if err != nil {
		return err
	}
	for i, view := range views {
		if before[i] != after[i] {
			e.Moved++
			if s.isDisplaced(i, view) {
				e.Displaced++
			}
		}
	}
	s.events = append(s.events, e)
	s.say(fmt.Sprintf("after %.1f s, %d connections have changed node, %d of them displaced: %d of %d broken",
		took.Seconds(), e.Moved, e.Displaced, e.Broken, heldFlows))
	return nil
}
