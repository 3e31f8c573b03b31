package cluster

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/weir-lb/weir/internal/report"
	"github.com/weir-lb/weir/test/lab"
)

func testElection(t *testing.T, chapters ...func(*election, context.Context) error) {
	t.Helper()
	check(t, playElection(t.Context(), prepare(t), t.Output(), append([]func(*election, context.Context) error{(*election).hold}, chapters...)...))
}

func TestTheBackupTakesOver(t *testing.T) {
	testElection(t, (*election).killOwner, (*election).returnOwner, (*election).stopOwner)
}

func TestLosingNATSMovesNoVIP(t *testing.T) {
	testElection(t, (*election).cutOwnerFromNATS, (*election).killNATS, (*election).killOwner)
}

func TestAHealedPartitionEndsOnTheOwner(t *testing.T) {
	testElection(t, (*election).partition)
}

// unmoved fails if any node takes or gives up a VIP while f runs.
func (e *election) unmoved(f func() error) error {
	moves := func() (n int) {
		for _, live := range e.live {
			n += strings.Count(live.Log(), "took a VIP") + strings.Count(live.Log(), "gave up a VIP")
		}
		return n
	}
	before, err := moves(), f()
	if after := moves(); after != before {
		err = errors.Join(err, fmt.Errorf("VIPs changed hands %d times", after-before))
	}
	return err
}

func (e *election) cutOwnerFromNATS(ctx context.Context) error {
	owner, _, err := e.elected(ctx, 0)
	if err != nil {
		return err
	}
	e.heading("Cut " + owner.host.Name + " from NATS alone, and heal that")
	route := " blackhole " + owner.host.IPv4.String()
	return e.unmoved(func() error {
		return errors.Join(e.natsHost.IP("route add"+route), lab.Sleep(ctx, 5*time.Second), e.natsHost.IP("route delete"+route), e.awaitSettled(ctx))
	})
}

func (e *election) killNATS(ctx context.Context) error {
	e.heading("Kill NATS, and start a node without it")
	return e.unmoved(func() error {
		return errors.Join(e.nats.Kill(), e.addNode(ctx),
			e.awaitEach(ctx, "be ready", func(s report.Status) bool { return s.Readiness.Ready }), lab.Sleep(ctx, 3*time.Second),
			e.forgetLast())
	})
}

// forgetLast stops the newest node, which knows none of the displaced flows.
func (e *election) forgetLast() error {
	last := e.live[len(e.live)-1]
	e.live = e.live[:len(e.live)-1]
	if strings.Contains(last.Log(), "took a VIP") {
		return errors.New("a node that started without NATS took a VIP from its owner")
	}
	return last.Stop()
}

// partition leaves the owner its carrier, so that it goes on answering.
func (e *election) partition(ctx context.Context) error {
	owner, backup, err := e.elected(ctx, 0)
	if err != nil {
		return err
	}
	e.heading("Take " + owner.host.Name + " off the switch, and put it back")
	port := fmt.Sprintf("link set port%d ", owner.host.IPv4.As4()[3])
	return errors.Join(e.lab.Switch().IP(port+"nomaster"), e.awaitNeighbor(ctx, lab.VIP4.Addr(), backup), lab.Sleep(ctx, 3*time.Second),
		e.lab.Switch().IP(port+"master br0"), e.awaitSettled(ctx), e.awaitNeighbor(ctx, lab.VIP4.Addr(), owner))
}
