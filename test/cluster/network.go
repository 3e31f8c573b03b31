// Package cluster puts several weir nodes behind a router's ECMP, and takes held connections
// through the loss and arrival of nodes. Its test and `make demo-cluster` play the same story.
//
//	client ── router (bird) ──┬── node1, node2 ...
//	                          ├── nats
//	                          └── backends a to d
package cluster

import (
	"context"
	_ "embed"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"github.com/weir-lb/weir/test/lab"
)

// docs/operate/cluster.md shows these three as they are.
var (
	//go:embed bird.conf
	birdConfig string
	//go:embed node.yaml
	nodeConfig string
	// Policy 1 would reuse a local sender's socket hash, which changes when it retransmits.
	routerSysctls = []string{"net.ipv4.fib_multipath_hash_policy=3", "net.ipv4.fib_multipath_hash_fields=0x37"}
)

type node struct {
	*lab.Weir
	host *lab.Host
}

type network struct {
	lab            *lab.Lab
	client, router *lab.Host
	natsHost       *lab.Host
	bird           *lab.Bird
	nats           *lab.NATS
	// live has the nodes that should get traffic, and started all that ever ran.
	live, started []*node

	binary string
	// shared is false if the nodes' configs lack the cluster key.
	shared bool
	// edits turn node.yaml into the present config: pairs of old and new text.
	edits []string
}

// build makes everything but the nodes. Call close even if it fails.
func (n *network) build(ctx context.Context) (err error) {
	if n.lab, err = lab.New(lab.Options{Backends: []string{"a", "b", "c", "d"}}); err != nil {
		return err
	}
	if err = n.buildRouter(ctx); err != nil {
		return err
	}
	return n.startNATS(ctx)
}

func (n *network) startNATS(ctx context.Context) (err error) {
	if n.natsHost, err = n.lab.AddHost("nats", 5); err != nil {
		return err
	}
	n.nats, err = n.lab.StartNATS(ctx, n.natsHost)
	return err
}

func (n *network) buildRouter(ctx context.Context) (err error) {
	n.router = n.lab.Client
	if n.client, err = n.lab.AddRemote("client", n.router); err != nil {
		return err
	}
	// Only BGP may lead to the VIP.
	err = errors.Join(n.router.IP("route delete "+lab.VIP4.Addr().String()), n.router.Sysctl(routerSysctls...))
	for _, b := range n.lab.Backends {
		err = errors.Join(err, b.IP("route add default via "+n.router.IPv4.String()))
	}
	if err != nil {
		return err
	}
	n.bird, err = n.lab.StartBird(ctx, n.router, birdConfig)
	return err
}

func (n *network) close() error {
	if n.lab == nil {
		return nil
	}
	return n.lab.Close()
}

func (n *network) config(h *lab.Host) string {
	edits := append([]string{"192.0.2.21", h.IPv4.String(), "node1", h.Name}, n.edits...)
	text := strings.NewReplacer(edits...).Replace(nodeConfig)
	if !n.shared {
		text, _, _ = strings.Cut(text, "cluster:")
	}
	return text + "flows: {capacity: 10000}\n"
}

// join starts a node, and waits until the router uses it.
func (n *network) join(ctx context.Context) error {
	if err := n.start(ctx); err != nil {
		return err
	}
	return n.awaitRoutes(ctx)
}

// start runs a node on a new host.
func (n *network) start(ctx context.Context) error { return n.startWith(ctx, n.config) }

func (n *network) startWith(ctx context.Context, config func(*lab.Host) string) error {
	number := len(n.started) + 1
	host, err := n.lab.AddHost(fmt.Sprintf("node%d", number), byte(20+number))
	if err != nil {
		return err
	}
	weir, err := n.lab.StartWeir(ctx, host, n.binary, config(host))
	if err != nil {
		return err
	}
	joined := &node{weir, host}
	n.live, n.started = append(n.live, joined), append(n.started, joined)
	return nil
}

// stop ends a node with SIGTERM.
func (n *network) stop(ctx context.Context, leaver *node) error {
	if err := leaver.Stop(); err != nil {
		return err
	}
	return n.awaitGone(ctx, leaver)
}

// kill cuts the link first, so that no FIN tells the router or NATS.
func (n *network) kill(ctx context.Context, victim *node) error {
	if err := errors.Join(victim.host.IP("link set "+lab.Interface+" down"), victim.Kill()); err != nil {
		return err
	}
	return n.awaitGone(ctx, victim)
}

func (n *network) awaitGone(ctx context.Context, gone *node) error {
	n.live = slices.DeleteFunc(n.live, func(other *node) bool { return other == gone })
	return n.awaitRoutes(ctx)
}

// awaitRoutes waits until the kernel's next hops for the VIP are the live nodes.
func (n *network) awaitRoutes(ctx context.Context) error {
	var want []string
	for _, live := range n.live {
		want = append(want, live.host.IPv4.String())
	}
	return lab.Await(ctx, fmt.Sprintf("a route through %v", want), func() (bool, error) {
		route, err := n.router.Shell("ip route show " + lab.VIP4.Addr().String())
		return slices.Equal(slices.Sorted(slices.Values(nextHops(route))), want), err
	})
}

// paths asks the router's kernel which node it gives each client's flow to.
func (n *network) paths(clients []netip.AddrPort) (lab.Placement, error) {
	var queries strings.Builder
	for _, c := range clients {
		fmt.Fprintf(&queries, "route get %s from %s iif %s ipproto tcp sport %d dport %d\n",
			lab.VIP4.Addr(), c.Addr(), lab.FarInterface, c.Port(), lab.VIP4.Port())
	}
	routes, err := n.router.Shell("ip -batch - <<END\n" + queries.String() + "END")
	if err != nil {
		return nil, err
	}
	hops := nextHops(routes)
	if len(hops) != len(clients) {
		return nil, fmt.Errorf("%d next hops for %d flows: %s", len(hops), len(clients), routes)
	}
	return hops, nil
}

// nextHops picks the addresses that follow "via" out of the output of ip(8).
func nextHops(routes string) (hops []string) {
	words := strings.Fields(routes)
	for i, word := range words {
		if word == "via" {
			hops = append(hops, words[i+1])
		}
	}
	return hops
}

// explain adds every log to an error.
func (n *network) explain(err error) error {
	if err == nil {
		return nil
	}
	var logs strings.Builder
	if n.bird != nil && n.bird.Process != nil {
		fmt.Fprintf(&logs, "\nbird's log:\n%s", n.bird.Log())
	}
	for _, started := range n.started {
		fmt.Fprintf(&logs, "\n%s's log:\n%s", started.host.Name, started.Log())
	}
	return fmt.Errorf("%w\n%s", err, &logs)
}
