// Package hostnet follows the kernel's links, addresses, routes and neighbours, and publishes them as
// route tables. It also makes the kernel resolve and re-check the next hops in use, which it would not
// do by itself, because forwarded packets never pass through it.
package hostnet

import (
	"context"
	"fmt"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/vishvananda/netlink"
	"go.uber.org/zap"
	"golang.org/x/sys/unix"

	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/packet/route"
	"github.com/weir-lb/weir/internal/ratelimit"
)

// tick is how often the kernel's notifications are read. Changes within a tick are published together.
const tick = 20 * time.Millisecond

// Port ties a configured port to the kernel.
type Port struct {
	Config config.Port
	// Link is the kernel's interface, or "" if there is none.
	Link string
	// MAC is the device's own address.
	MAC [6]byte
}

// Host follows one network namespace. Its methods are safe for concurrent use.
type Host struct {
	publish      func(*route.Table)
	log          *zap.Logger
	resolveQueue chan netip.Addr
	stop         context.CancelFunc
	done         chan struct{}

	mu        sync.Mutex
	stopped   bool
	dumps     *netlink.Handle
	socket    *socket
	ports     []Port
	keep      []netip.Addr
	wanted    Wanted
	topology  topology
	routes    routes
	groups    memberships
	neighbors neighbors
	table     *route.Table
	work      work
	resolving map[neighborKey]time.Time // Resolve requests in flight, and when each expires
	warned    map[string]*ratelimit.Warning
}

// Start follows the network namespace of the calling thread. It publishes one table before it returns.
// Calls of publish never overlap, and publish must not call the Host.
func Start(ports []Port, publish func(*route.Table), log *zap.Logger) (*Host, error) {
	h := &Host{
		publish: publish, log: log, ports: slices.Clone(ports),
		resolveQueue: make(chan netip.Addr, resolveQueueSize), done: make(chan struct{}),
		neighbors: neighbors{byKey: map[neighborKey]*neighbor{}, log: log},
		groups:    memberships{joined: map[unix.IPv6Mreq]int{}},
		resolving: map[neighborKey]time.Time{}, warned: map[string]*ratelimit.Warning{},
	}
	if err := h.open(); err != nil {
		h.close()
		return nil, err
	}
	h.rebuild()
	ctx, stop := context.WithCancel(context.Background())
	h.stop = stop
	go h.run(ctx)
	return h, nil
}

// open subscribes before it reads, so that no change falls in between.
func (h *Host) open() (err error) {
	if h.socket, err = openSocket(); err != nil {
		return fmt.Errorf("subscribe to the kernel's network changes: %w", err)
	}
	if err := h.routes.open(); err != nil {
		return fmt.Errorf("subscribe to the kernel's routes: %w", err)
	}
	if h.dumps, err = netlink.NewHandle(unix.NETLINK_ROUTE); err != nil {
		return fmt.Errorf("open a netlink socket: %w", err)
	}
	if err := h.dumps.SetSocketTimeout(dumpTimeout); err != nil {
		return fmt.Errorf("set the netlink timeout: %w", err)
	}
	if err := h.read(); err != nil {
		return err
	}
	for i, p := range h.ports {
		if p.Link != "" && h.topology.links[i].index == 0 {
			return fmt.Errorf("port %q: there is no interface %q; `ip link` lists them", p.Config.Name, p.Link)
		}
	}
	return nil
}

func (h *Host) close() {
	if h.socket != nil {
		h.socket.close()
	}
	if h.dumps != nil {
		h.dumps.Close()
	}
	h.routes.close()
	h.groups.close()
	h.stopped = true
}

func (h *Host) run(ctx context.Context) {
	defer close(h.done)
	ticker := time.NewTicker(tick)
	defer ticker.Stop()
	for {
		select {
		case <-ticker.C:
			h.step()
		case <-ctx.Done():
			h.mu.Lock()
			defer h.mu.Unlock()
			h.close()
			return
		}
	}
}

// Stop stops watching the kernel. Nothing is published after it returns.
func (h *Host) Stop() {
	h.stop()
	<-h.done
}

// Wanted is what a config needs of the host, besides resolved next hops.
type Wanted struct {
	// Routes are the destinations that every table must have the route to.
	Routes []netip.Addr
	// Announced are the addresses that weir answers ARP and neighbour discovery for.
	Announced []netip.Addr
}

// Want replaces what is wanted. The routes follow with the next Update.
func (h *Host) Want(w Wanted) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if !h.stopped {
		h.wanted = w
		h.joinGroups()
	}
}

// Update applies new settings to the ports given to Start, in the same order. From now on it keeps the
// next hops of the addresses in keep resolved. It waits until they resolve or ctx ends, and returns the
// addresses that did not. It does not wait for an address with no route, or on a port with no Link.
func (h *Host) Update(ctx context.Context, ports []config.Port, keep []netip.Addr) (unresolved []netip.Addr) {
	h.configure(ports, keep)
	unresolved = keep
	for {
		var worthWaiting bool
		if unresolved, worthWaiting = h.stillUnresolved(unresolved); !worthWaiting || ctx.Err() != nil {
			return unresolved
		}
		select {
		case <-time.After(tick / 2):
		case <-ctx.Done():
		}
	}
}

func (h *Host) configure(ports []config.Port, keep []netip.Addr) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.stopped {
		return
	}
	for i := range min(len(ports), len(h.ports)) {
		if h.ports[i].Config.VLAN != ports[i].VLAN {
			h.work.topology = true
		}
		h.ports[i].Config = ports[i]
	}
	h.keep = slices.Clone(keep)
	h.repin()
	h.work.nextHops, h.work.notBefore = true, time.Time{}
	h.syncKernel(time.Now())
}

// stillUnresolved returns the addresses with no next hop yet, and whether waiting could help any of them.
func (h *Host) stillUnresolved(addrs []netip.Addr) (left []netip.Addr, worthWaiting bool) {
	h.mu.Lock()
	defer h.mu.Unlock()
	for _, addr := range addrs {
		if _, outcome := h.table.Next(addr, 0); outcome == route.Single || outcome == route.Multipath {
			continue
		}
		if left = append(left, addr); !worthWaiting && !h.stopped {
			h.eachNextHop(addr, func(neighborKey) { worthWaiting = true })
		}
	}
	return left, worthWaiting
}

// Resolve asks for the route and the next hop to addr, once. It never blocks: a request beyond the limits is dropped,
// so ask again while the hop is still missing.
func (h *Host) Resolve(addr netip.Addr) {
	select {
	case h.resolveQueue <- addr:
	default:
	}
}

// warn logs each message at most once a minute.
func (h *Host) warn(message string, err error) {
	if h.warned[message] == nil {
		h.warned[message] = new(ratelimit.Warning)
	}
	if h.warned[message].Allow(time.Now()) {
		h.log.Warn(message, zap.Error(err))
	}
}
