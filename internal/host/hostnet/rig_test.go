package hostnet

import (
	"context"
	"net"
	"net/netip"
	"sync/atomic"
	"testing"
	"time"

	"github.com/vishvananda/netlink"
	"go.uber.org/zap"
	"go.uber.org/zap/zaptest/observer"

	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/packet/route"
	"github.com/weir-lb/weir/internal/testenv"
	"github.com/weir-lb/weir/test/lab"
)

var addr, prefix = netip.MustParseAddr, netip.MustParsePrefix

// rig is a Host in a lab's balancer, beside three other hosts.
type rig struct {
	*testing.T
	*Host
	self      *lab.Host
	peers     [3]*lab.Host
	latest    atomic.Pointer[route.Table]
	published atomic.Int64
	logs      *observer.ObservedLogs
}

// family has what a test needs to run alike on IPv4 and IPv6.
type family struct {
	far, silent netip.Addr // off the link, and on it with nobody there
	net         string     // far's prefix
}

var (
	v4 = family{addr("203.0.113.9"), addr("192.0.2.99"), "203.0.113.0/24"}
	v6 = family{addr("2001:db8:1::9"), addr("2001:db8::99"), "2001:db8:1::/48"}
)

func bothFamilies(t *testing.T, test func(*rig, family)) {
	t.Parallel()
	for name, f := range map[string]family{"IPv4": v4, "IPv6": v6} {
		t.Run(name, func(t *testing.T) { test(newRig(t), f) })
	}
}

func newRig(t *testing.T) *rig {
	t.Parallel()
	return newSerialRig(t)
}

func newSerialRig(t *testing.T) *rig {
	testenv.Root(t)
	testenv.Commands(t, "ip")
	r := &rig{T: t}
	l, err := lab.New(lab.Options{KeepOffloads: true})
	r.must(err)
	t.Cleanup(func() { r.must(l.Close()) })
	r.self = l.Balancer
	for i := range r.peers {
		r.peers[i], err = l.AddHost("peer", byte(21+i))
		r.must(err)
		// Peers speak only when asked: a probe of their own would tell the balancer their MAC.
		r.must(r.peers[i].Sysctl("net.ipv4.neigh.eth1.delay_first_probe_time=3600", "net.ipv6.neigh.eth1.delay_first_probe_time=3600"))
	}
	// The kernel gives up on a neighbour after three of these.
	r.must(r.self.Sysctl("net.ipv4.neigh.eth1.retrans_time_ms=150", "net.ipv6.neigh.eth1.retrans_time_ms=150"))
	core, logs := observer.New(zap.InfoLevel)
	r.logs = logs
	r.must(r.self.Do(func() (err error) {
		r.Host, err = Start([]Port{{Link: lab.Interface}}, func(t *route.Table) {
			r.latest.Store(t)
			r.published.Add(1)
		}, zap.New(core))
		return err
	}))
	t.Cleanup(r.Stop)
	return r
}

func (r *rig) must(err error) {
	r.Helper()
	if err != nil {
		r.Fatal(err)
	}
}

func (r *rig) await(what string, done func() bool) {
	r.Helper()
	r.must(lab.Await(r.Context(), what, func() (bool, error) { return done(), nil }))
}

// use configures the port and expects all of keep to resolve.
func (r *rig) use(p config.Port, keep ...netip.Addr) {
	r.Helper()
	ctx, cancel := context.WithTimeout(r.Context(), 30*time.Second)
	defer cancel()
	if left := r.Update(ctx, []config.Port{p}, keep); len(left) > 0 {
		r.Fatalf("unresolved: %v", left)
	}
}

func (r *rig) next(dst netip.Addr) (route.Hop, route.Outcome) { return r.latest.Load().Next(dst, 0) }

func (r *rig) awaitHop(dst netip.Addr, mac [6]byte) route.Hop {
	r.Helper()
	r.await(dst.String()+" to go to "+net.HardwareAddr(mac[:]).String(), func() bool {
		hop, outcome := r.next(dst)
		return outcome == route.Single && hop.MAC == mac
	})
	hop, _ := r.next(dst)
	return hop
}

func (r *rig) awaitOutcome(dst netip.Addr, want route.Outcome) {
	r.Helper()
	r.await("another outcome for "+dst.String(), func() bool { _, got := r.next(dst); return got == want })
}

func (r *rig) mac(h *lab.Host) (mac [6]byte) {
	r.must(h.Do(func() error {
		l, err := netlink.LinkByName(lab.Interface)
		if err == nil {
			mac = macOf(l.Attrs().HardwareAddr)
		}
		return err
	}))
	return mac
}

// entry returns the kernel's entry for a neighbour, or a zero one.
func (r *rig) entry(a netip.Addr) (entry netlink.Neigh) {
	r.must(r.self.Do(func() error {
		all, err := retryDump(func() ([]netlink.Neigh, error) { return netlink.NeighList(0, netlink.FAMILY_ALL) })
		for _, n := range all {
			if addrOf(n.IP, n.Family) == a {
				entry = n
			}
		}
		return err
	}))
	return entry
}

// awaitProbe returns once a next hop has come up for another probe.
func (r *rig) awaitProbe(a netip.Addr) {
	r.Helper()
	due := func() time.Time {
		r.mu.Lock()
		defer r.mu.Unlock()
		return r.neighbors.byKey[neighborKey{r.topology.links[0].index, a}].due
	}
	before := due()
	r.await("a probe", func() bool { return due().After(before) })
}

// spread returns the next hop's MAC for each of some flows.
func (r *rig) spread(dst netip.Addr) (macs [][6]byte, counts map[[6]byte]int) {
	table, counts := r.latest.Load(), map[[6]byte]int{}
	for flow := range uint64(4000) {
		hop, _ := table.Next(dst, flow)
		macs = append(macs, hop.MAC)
		counts[hop.MAC]++
	}
	return macs, counts
}
