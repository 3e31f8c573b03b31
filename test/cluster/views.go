package cluster

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"time"

	"github.com/weir-lb/weir/internal/report"
	"github.com/weir-lb/weir/internal/server/admin"
	"github.com/weir-lb/weir/test/lab"
)

// lookUp asks a node what it would do with each held connection.
func (s *story) lookUp(ctx context.Context, n *node) (views []report.Lookup, err error) {
	api := admin.NewClient(n.Socket)
	for _, client := range s.held.Clients() {
		view, err := api.Lookup(ctx, report.Tuple{Protocol: "tcp", Client: client, VIP: lab.VIP4})
		if err != nil {
			return nil, err
		}
		views = append(views, view)
	}
	return views, nil
}

// isDisplaced reports whether a new flow with connection i's tuple would go to another backend.
func (s *story) isDisplaced(i int, view report.Lookup) bool {
	return cmp.Or(view.IfNew, view.Backend) != s.held.Placement[i]
}

// awaitShared waits out the window in which the loss of a node can still break a connection.
func (s *story) awaitShared(ctx context.Context) error {
	if !s.shared {
		return nil
	}
	start, displaced := time.Now(), 0
	for _, n := range s.live {
		err := lab.Await(ctx, n.host.Name+" to know every displaced flow", func() (bool, error) {
			views, err := s.lookUp(ctx, n)
			displaced = 0
			for i, view := range views {
				if view.Backend != s.held.Placement[i] {
					return false, nil
				}
				if s.isDisplaced(i, view) {
					displaced++
				}
			}
			return true, err
		})
		if err != nil {
			return err
		}
	}
	s.say(fmt.Sprintf("%d connections are displaced, and within %.1f s every node knows their backends",
		displaced, time.Since(start).Seconds()))
	return nil
}

func (n *network) awaitWeights(ctx context.Context, want lab.Weights) error {
	return n.awaitEach(ctx, fmt.Sprintf("have the weights %v", want), func(status report.Status) bool {
		weights := lab.Weights{}
		for _, b := range status.Services[0].Backends {
			weights[b.Name] = b.Weight
		}
		return maps.Equal(weights, want)
	})
}

// awaitEach waits until the status of each live node has passed a test.
func (n *network) awaitEach(ctx context.Context, what string, passes func(report.Status) bool) error {
	for _, live := range n.live {
		err := lab.Await(ctx, live.host.Name+" to "+what, func() (bool, error) {
			status, err := live.Status(ctx)
			return err == nil && passes(status), err
		})
		if err != nil {
			text, _ := live.Command(ctx, "status") // only to explain err
			return fmt.Errorf("%w\n%s", err, text)
		}
	}
	return nil
}
