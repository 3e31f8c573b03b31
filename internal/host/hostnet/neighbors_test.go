package hostnet

import (
	"context"
	"fmt"
	"net/netip"
	"slices"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/packet/route"
)

func TestBackendResolvesAndRecoversFromASilentMACChange(t *testing.T) {
	bothFamilies(t, func(r *rig, f family) {
		backend := r.peers[0].Address(f.far)
		r.use(config.Port{}, backend)
		want := route.Hop{MAC: r.mac(r.peers[0]), MTU: 1500, Source: r.self.Address(f.far)}
		if hop, outcome := r.next(backend); hop != want || outcome != route.Single {
			r.Fatalf("got %v, %d; want %v", hop, outcome, want)
		}
		// Left alone, the kernel would now trust the old MAC for an hour.
		r.must(r.self.Sysctl("net.ipv4.neigh.eth1.base_reachable_time_ms=7200000", "net.ipv6.neigh.eth1.base_reachable_time_ms=7200000"))
		r.awaitProbe(backend)
		r.must(r.peers[0].IP("link set eth1 address 02:00:00:00:00:77"))
		r.await("the new MAC", func() bool {
			hop, outcome := r.next(backend)
			if outcome != route.Single {
				r.Fatalf("outcome %d during the change", outcome)
			}
			return hop.MAC == [6]byte{2, 0, 0, 0, 0, 0x77}
		})
		if r.logs.FilterMessage("next hop has a new MAC").Len() != 1 {
			r.Errorf("log: %v", r.logs.All())
		}
	})
}

func TestUpdateNamesWhatDoesNotResolve(t *testing.T) {
	r := newRig(t)
	r.use(config.Port{}, r.peers[0].IPv4)
	ctx, cancel := context.WithTimeout(t.Context(), 100*time.Millisecond)
	defer cancel()
	if got := r.Update(ctx, nil, []netip.Addr{v4.silent, r.peers[0].IPv4, v6.far}); !slices.Equal(got, []netip.Addr{v4.silent, v6.far}) {
		t.Errorf("unresolved: %v", got)
	}
	// With no route there is nothing to wait for, even without a deadline.
	if got := r.Update(t.Context(), nil, []netip.Addr{v4.far}); len(got) != 1 {
		t.Errorf("unresolved: %v", got)
	}
}

func TestNeitherStateChangesNorAFlushPublish(t *testing.T) {
	bothFamilies(t, func(r *rig, f family) {
		backend := r.peers[0].Address(f.far)
		r.use(config.Port{}, backend)
		before := r.published.Load()
		r.must(r.self.IP(fmt.Sprintf("neigh change %s dev eth1 nud stale", backend)))
		r.await("a probe", func() bool { return r.entry(backend).State == unix.NUD_REACHABLE })
		r.must(r.self.IP("neigh flush dev eth1", "link set lo mtu 2000"))
		r.await("a new entry", func() bool { return r.entry(backend).State == unix.NUD_REACHABLE })
		r.step()
		if n := r.published.Load() - before; n != 0 {
			r.Errorf("%d tables published", n)
		}
	})
}

func TestProbesLeaveOthersEntriesAlone(t *testing.T) {
	r := newRig(t)
	rr, static, learned := r.peers[0].IPv6, r.peers[1].IPv4, r.peers[2].IPv4
	r.must(r.peers[0].Sysctl("net.ipv6.conf.all.forwarding=1"))
	r.must(r.self.IP(
		fmt.Sprintf("neigh add %s dev eth1 lladdr 02:00:00:00:00:55 nud permanent", static),
		fmt.Sprintf("neigh add %s dev eth1 lladdr 02:00:00:00:00:56 nud stale extern_learn", learned)))
	r.use(config.Port{}, rr, static, learned)
	r.awaitProbe(rr)
	r.awaitProbe(rr)
	r.awaitHop(static, [6]byte{2, 0, 0, 0, 0, 0x55})
	r.awaitHop(learned, [6]byte{2, 0, 0, 0, 0, 0x56})
	if r.entry(static).State != unix.NUD_PERMANENT || r.entry(learned).Flags != unix.NTF_EXT_LEARNED || r.entry(rr).Flags != unix.NTF_ROUTER {
		t.Errorf("changed: %+v, %+v, %+v", r.entry(static), r.entry(learned), r.entry(rr))
	}
}

func TestResolveFindsAClientAndForgetsIt(t *testing.T) {
	bothFamilies(t, func(r *rig, f family) {
		client := r.peers[0].Address(f.far)
		r.awaitOutcome(client, route.Unresolved)
		r.Resolve(client)
		r.awaitHop(client, r.mac(r.peers[0]))
		r.must(r.self.IP("neigh flush dev eth1"))
		r.awaitOutcome(client, route.Unresolved)
	})
}

func TestResolveIsBounded(t *testing.T) {
	r := newRig(t)
	r.mu.Lock()
	defer r.mu.Unlock()
	now, next := time.Now(), addr("2001:db8::1:0")
	for ticks := 1; ticks <= maxResolving/resolvesPerTick+2; ticks++ {
		for range 2 * resolveQueueSize {
			next = next.Next()
			r.Resolve(next)
		}
		r.serveResolves(now)
		if want := min(ticks*resolvesPerTick, maxResolving); len(r.resolving) != want {
			t.Fatalf("%d requests under way after %d ticks, want %d", len(r.resolving), ticks, want)
		}
	}
	r.serveResolves(now.Add(resolveTimeout + tick))
	if r.readNotifications(now); len(r.resolving) != 0 || len(r.neighbors.list) != 0 {
		t.Errorf("%d requests and %d neighbours remain", len(r.resolving), len(r.neighbors.list))
	}
}

func TestOverflowIsMadeUpFor(t *testing.T) {
	r := newRig(t)
	var commands []string
	for i := 100; i < 200; i++ {
		commands = append(commands, fmt.Sprintf("neigh add 192.0.2.%d dev eth1 lladdr 02:00:00:00:00:%02x", i, i))
	}
	r.mu.Lock()
	shrunk := unix.SetsockoptInt(r.socket.fd, unix.SOL_SOCKET, unix.SO_RCVBUF, 1)
	added := r.self.IP(append(commands, "route add default via 192.0.2.199")...)
	r.mu.Unlock()
	r.must(shrunk)
	r.must(added)
	r.awaitHop(v4.far, [6]byte{2, 0, 0, 0, 0, 199})
}
