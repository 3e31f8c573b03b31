package cluster

import (
	"context"
	"errors"
	"fmt"
	"os/exec"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/weir-lb/weir/internal/report"
	"github.com/weir-lb/weir/test/lab"
)

// commandWithoutNATS checks that the nodes tell of the outage, and that a command changes none of them.
func (s *story) commandWithoutNATS(ctx context.Context) error {
	err := s.awaitEach(ctx, "say that NATS is away", func(status report.Status) bool {
		return !status.Cluster.Connected && status.Cluster.Problem != ""
	})
	if err != nil {
		return err
	}
	_, err = s.live[0].Command(ctx, "backend", "drain", "web", "d")
	exit, failed := errors.AsType[*exec.ExitError](err)
	if !failed || exit.ExitCode() != 1 || !strings.Contains(err.Error(), "NATS") {
		return errors.Join(errors.New("a drain without NATS must exit with 1 and name NATS"), err)
	}
	_, complaint, _ := strings.Cut(err.Error(), "weir: ")
	s.say("a drain of d is refused: " + strings.TrimSpace(complaint))
	return s.awaitWeights(ctx, lab.Weights{"a": 0, "b": 30, "c": 60, "d": 10})
}

// drainAndWait closes a's connections through the waiting node first, which must not satisfy it.
func (s *story) drainAndWait(ctx context.Context) error {
	waiter := s.live[len(s.live)-1]
	s.heading("Run `weir backend drain web a --wait` on " + waiter.host.Name + ", and close a's connections")
	own, others, err := s.connectionsToA(waiter)
	if err != nil {
		return err
	}
	drain, err := s.lab.Start(waiter.host, s.binary, "backend", "drain", "web", "a", "--wait", "--socket", waiter.Socket)
	if err != nil {
		return err
	}
	left := len(own) + len(others)
	for _, closing := range [][]int{own, others} {
		if err := awaitFlowsLeft(ctx, drain, left); err != nil {
			return err
		}
		s.say(fmt.Sprintf("it waits for %d flows; close %d", left, len(closing)))
		s.held.End(closing)
		left -= len(closing)
	}
	start := time.Now()
	if code, err := drain.Wait(ctx); err != nil || code != 0 {
		return errors.Join(err, fmt.Errorf("drain --wait did not succeed:\n%s", drain.Log()))
	}
	s.say(fmt.Sprintf("it returns %.1f s after the last one closed", time.Since(start).Seconds()))
	return nil
}

// connectionsToA splits a's connections into those that pass through n and the rest.
func (s *story) connectionsToA(n *node) (own, others []int, err error) {
	paths, err := s.paths(s.held.Clients())
	for i, hop := range paths {
		switch {
		case s.held.Placement[i] != "a":
		case hop == n.host.IPv4.String():
			own = append(own, i)
		default:
			others = append(others, i)
		}
	}
	if err == nil && (len(own) == 0 || len(others) == 0) {
		err = fmt.Errorf("a has %d connections through %s and %d through others", len(own), n.host.Name, len(others))
	}
	return own, others, err
}

var flowsLeft = regexp.MustCompile(`(\d+) flows? left.*\n$`)

// awaitFlowsLeft waits until the last thing that drain --wait has printed is this count.
func awaitFlowsLeft(ctx context.Context, drain *lab.Process, n int) error {
	err := lab.Await(ctx, fmt.Sprintf("drain --wait to count %d flows", n), func() (bool, error) {
		last := flowsLeft.FindStringSubmatch(drain.Log())
		return last != nil && last[1] == strconv.Itoa(n), nil
	})
	if err != nil {
		return fmt.Errorf("%w; it printed:\n%s", err, drain.Log())
	}
	return nil
}
