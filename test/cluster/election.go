package cluster

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/weir-lb/weir/internal/host/arping"
	"github.com/weir-lb/weir/internal/report"
	"github.com/weir-lb/weir/test/lab"
)

var electedVIPs = []netip.AddrPort{lab.VIP4, lab.VIP6}

// An election is the story of nodes that share a link with their client, and have no router.
type election struct {
	story
	macs map[*node]string
	// held6 keeps the IPv6 VIP in the client's neighbour cache.
	held6 *lab.Held
}

// PlayElection takes held connections through the changes of an L2 VIP's owner, and fails if one breaks.
func PlayElection(ctx context.Context, binary string, out io.Writer) error {
	return playElection(ctx, binary, out, (*election).hold, (*election).killOwner, (*election).returnOwner, (*election).stopOwner)
}

func playElection(ctx context.Context, binary string, out io.Writer, chapters ...func(*election, context.Context) error) (err error) {
	e := &election{story: story{network: network{binary: binary, shared: true}, out: out}, macs: map[*node]string{}}
	defer func() {
		for _, held := range []*lab.Held{e.held, e.held6} {
			if held != nil {
				held.Close()
			}
		}
		err = errors.Join(e.explain(err), e.close())
	}()
	if err := e.buildLink(ctx); err != nil {
		return err
	}
	for _, chapter := range chapters {
		if err := chapter(e, ctx); err != nil {
			return err
		}
		if err := e.awaitAgreement(ctx); err != nil {
			return err
		}
		if breaks := e.held.Check(ctx); len(breaks) > 0 {
			return fmt.Errorf("%d connections broke: %w", len(breaks), breaks[0].Cause)
		}
		e.say(fmt.Sprintf("0 of %d broken", heldFlows))
	}
	return nil
}

func (e *election) buildLink(ctx context.Context) (err error) {
	if e.lab, err = lab.New(lab.Options{Backends: []string{"a", "b", "c", "d"}}); err != nil {
		return err
	}
	e.client = e.lab.Client
	for _, vip := range electedVIPs {
		if err := e.client.IP("route delete "+vip.Addr().String(), fmt.Sprintf("route add %s dev %s", vip.Addr(), lab.Interface)); err != nil {
			return err
		}
	}
	return e.startNATS(ctx)
}

func (e *election) addNode(ctx context.Context) error {
	err := e.startWith(ctx, func(h *lab.Host) string {
		text := e.lab.Config(lab.Weights{"a": 1, "b": 1, "c": 1, "d": 1}, electedVIPs...)
		return strings.ReplaceAll(text, "    backends:", "    announce: l2\n    backends:") + "dpdk: {idle: sleep}\nflows: {capacity: 10000}\n" +
			fmt.Sprintf("cluster: {name: edge, node: %s, nats: [%q], elect: true, join_timeout: 2s}\n", h.Name, e.nats.URL())
	})
	if err != nil {
		return err
	}
	added := e.live[len(e.live)-1]
	return added.host.Do(func() error {
		link, err := net.InterfaceByName(lab.Interface)
		if err == nil {
			e.macs[added] = link.HardwareAddr.String()
		}
		return err
	})
}

func (e *election) hold(ctx context.Context) (err error) {
	e.heading(fmt.Sprintf("Start three nodes with cluster.elect, hold %d connections, and drain a", heldFlows))
	for range 3 {
		if err := e.addNode(ctx); err != nil {
			return err
		}
	}
	if err := e.awaitSettled(ctx); err != nil {
		return err
	}
	if e.held6, err = e.client.Hold(ctx, lab.VIP6, 1); err != nil {
		return err
	}
	if e.held, err = e.client.HoldAtPace(ctx, lab.VIP4, heldFlows, 500*time.Millisecond); err != nil {
		return err
	}
	if _, err := e.live[0].Command(ctx, "backend", "drain", "web", "a"); err != nil {
		return err
	}
	displaced := e.held.Placement.Count("a")
	e.say(fmt.Sprintf("%d connections stay on a", displaced))
	return e.awaitEach(ctx, "know a's connections", func(s report.Status) bool { return s.Services[0].Backends[0].Flows >= uint64(displaced) })
}

func (e *election) killOwner(ctx context.Context) error {
	return e.loseOwner(ctx, "Cut %s's link and kill it", func(n *node) error {
		return errors.Join(n.host.IP("link set "+lab.Interface+" down"), n.Kill())
	})
}

func (e *election) stopOwner(ctx context.Context) error {
	return e.loseOwner(ctx, "Stop %s with SIGTERM", func(n *node) error { return n.Stop() })
}

// loseOwner ends the owner of the IPv4 VIP, and times how long the client takes to learn of its backup.
func (e *election) loseOwner(ctx context.Context, heading string, end func(*node) error) error {
	owner, backup, err := e.elected(ctx, 0)
	if err != nil {
		return err
	}
	e.heading(fmt.Sprintf(heading, owner.host.Name))
	start, ended := time.Now(), make(chan error, 1)
	go func() { ended <- end(owner) }()
	e.live = slices.DeleteFunc(e.live, func(n *node) bool { return n == owner })
	if err = e.awaitNeighbor(ctx, lab.VIP4.Addr(), backup); err == nil {
		e.say(fmt.Sprintf("after %.2f s the client sends to the backup, %s", time.Since(start).Seconds(), backup.host.Name))
	}
	return errors.Join(err, <-ended)
}

func (e *election) returnOwner(ctx context.Context) error {
	dead := e.started[slices.IndexFunc(e.started, func(n *node) bool { return !slices.Contains(e.live, n) })]
	e.heading("Start " + dead.host.Name + " again; it catches up and takes its VIPs back")
	// Linux dropped the IPv6 address with the link.
	err := dead.host.IP("link set "+lab.Interface+" up", fmt.Sprintf("address replace %s/64 dev %s nodad", dead.host.IPv6, lab.Interface))
	if err = errors.Join(err, dead.Resume(ctx)); err != nil {
		return err
	}
	e.live = append(e.live, dead)
	return errors.Join(e.awaitSettled(ctx), e.awaitNeighbor(ctx, lab.VIP4.Addr(), dead))
}

// elected returns the owner and the backup of one of electedVIPs, as the first live node sees them.
func (e *election) elected(ctx context.Context, vip int) (owner, backup *node, err error) {
	status, err := e.live[0].Status(ctx)
	if err != nil {
		return nil, nil, err
	}
	for _, n := range e.live {
		switch n.host.Name {
		case status.Cluster.VIPs[vip].Owner:
			owner = n
		case status.Cluster.VIPs[vip].Backup:
			backup = n
		}
	}
	return owner, backup, nil
}

// awaitSettled waits until every node hears all the others, and for as long as a node listens before it ranks itself.
func (e *election) awaitSettled(ctx context.Context) error {
	err := e.awaitEach(ctx, "hear every node", func(s report.Status) bool {
		heard := slices.DeleteFunc(s.Cluster.Nodes, func(n report.Node) bool { return n.SeenSeconds > 1 })
		return s.Cluster.Connected && s.Cluster.CaughtUp && len(heard) == len(e.live)
	})
	return errors.Join(err, lab.Sleep(ctx, 3*time.Second))
}

// awaitAgreement waits until, for each VIP, the nodes and the client's cache agree on one owner.
func (e *election) awaitAgreement(ctx context.Context) error {
	for i, vip := range electedVIPs {
		var owner *node
		err := lab.Await(ctx, fmt.Sprintf("one owner of %s", vip.Addr()), func() (_ bool, err error) {
			if owner, _, err = e.elected(ctx, i); err != nil || owner == nil {
				return false, err
			}
			for _, n := range e.live {
				if status, err := n.Status(ctx); err != nil || status.Cluster.VIPs[i].Owned != (n == owner) {
					return false, err
				}
			}
			return e.sendsTo(vip.Addr(), owner)
		})
		if err != nil {
			return err
		}
		e.say(fmt.Sprintf("%s belongs to %s", vip.Addr(), owner.host.Name))
	}
	return e.checkOneAnswers(ctx)
}

// checkOneAnswers asks from the client's side. It leaves IPv6 out, because there the answer would set the client's cache.
func (e *election) checkOneAnswers(ctx context.Context) error {
	return lab.Await(ctx, "just one node to answer ARP", func() (bool, error) {
		macs := map[[6]byte]bool{}
		err := e.client.Do(func() error {
			answers, err := arping.Ask([]arping.Link{{Name: lab.Interface}}, []netip.Addr{lab.VIP4.Addr()}, 200*time.Millisecond)
			for _, a := range answers {
				macs[a.MAC] = true
			}
			return err
		})
		return len(macs) == 1, err
	})
}

func (e *election) awaitNeighbor(ctx context.Context, vip netip.Addr, n *node) error {
	if n == nil {
		return fmt.Errorf("%s has no backup", vip)
	}
	return lab.Await(ctx, "the client to send to "+n.host.Name, func() (bool, error) { return e.sendsTo(vip, n) })
}

func (e *election) sendsTo(vip netip.Addr, n *node) (bool, error) {
	entry, err := e.client.Shell("ip neighbor show " + vip.String())
	return strings.Contains(entry, e.macs[n]), err
}
