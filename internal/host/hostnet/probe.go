package hostnet

import (
	"errors"
	"maps"
	"net/netip"
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/packet/route"
)

const (
	// How often a neighbour is probed. The kernel gives up on a probe after 3 seconds by default,
	// and only then asks by broadcast, so this finds a new MAC within 4.
	nextHopInterval    = 750 * time.Millisecond
	unresolvedInterval = time.Second
	// Other neighbours are checked too, since lcores may be sending them nat replies.
	idleInterval = 30 * time.Second
	// Beyond 750 neighbours the intervals grow, to hold the rate at 1,000 probes a second.
	intervalPerNeighbor = time.Millisecond

	probesPerTick = 64
	scansPerTick  = 4096

	// Clients choose the addresses given to Resolve. These limits keep them from filling the
	// kernel's table, which holds 1,024 entries by default.
	resolveQueueSize = 1024
	resolvesPerTick  = 16
	maxResolving     = 256
	resolveTimeout   = 3 * time.Second
)

// kernelKey returns a next hop's key in the kernel's table, or false if the kernel does not resolve it.
func (h *Host) kernelKey(n route.Neighbor) (neighborKey, bool) {
	static := slices.ContainsFunc(h.ports[n.Port].Config.Gateways, func(g config.Gateway) bool {
		return g.Address == n.Address && g.MAC != config.MAC{}
	})
	key := neighborKey{h.topology.links[n.Port].index, n.Address}
	return key, key.link != 0 && !static && !n.Address.IsMulticast() && !n.Address.IsUnspecified()
}

func (h *Host) eachNextHop(dst netip.Addr, f func(neighborKey)) {
	var room [8]route.Neighbor
	for _, n := range h.table.AppendNeighbors(room[:0], dst) {
		if key, ok := h.kernelKey(n); ok {
			f(key)
		}
	}
}

// markNextHops marks the neighbours to keep resolved: the next hops of h.keep, and every gateway. All
// gateways are included because lcores never ask for one while another on its route works.
func (h *Host) markNextHops() {
	ns := &h.neighbors
	for _, n := range ns.list {
		n.nextHop = false
	}
	soon := time.Now().Add(ns.interval(nextHopInterval))
	want := func(key neighborKey) {
		n := ns.byKey[key]
		if n == nil {
			n = ns.add(key)
		}
		if n.nextHop = true; n.due.After(soon) {
			n.due = time.Time{}
		}
	}
	for _, g := range h.table.Gateways() {
		if key, ok := h.kernelKey(g); ok {
			want(key)
		}
	}
	for _, addr := range h.keep {
		h.eachNextHop(addr, want)
	}
}

func (ns *neighbors) interval(least time.Duration) time.Duration {
	return max(least, time.Duration(len(ns.list))*intervalPerNeighbor)
}

// probe sends the probes that are due, up to the limit for one tick.
func (h *Host) probe(now time.Time) {
	h.serveResolves(now)
	ns, sent := &h.neighbors, 0
	for range min(len(ns.list), scansPerTick) {
		ns.cursor = (ns.cursor + 1) % len(ns.list)
		n := ns.list[ns.cursor]
		if n.external || now.Before(n.due) || !n.nextHop && !n.valid {
			continue
		}
		ask, interval := h.socket.verify, nextHopInterval
		if !n.valid {
			ask, interval = h.socket.solicit, unresolvedInterval
		} else if !n.nextHop {
			interval = idleInterval
		}
		h.logProbeError(ask(n.key))
		n.due = now.Add(ns.interval(interval))
		if sent++; sent == probesPerTick {
			return
		}
	}
}

// serveResolves looks up the queued Resolve requests, and sends ARP or neighbour solicitations for them.
// An answer makes an ordinary entry in the kernel's table.
func (h *Host) serveResolves(now time.Time) {
	maps.DeleteFunc(h.resolving, func(key neighborKey, until time.Time) bool {
		n := h.neighbors.byKey[key]
		return now.After(until) || n != nil && n.valid
	})
	limit := min(len(h.resolving)+resolvesPerTick, maxResolving)
	lookups := 0
	for range len(h.resolveQueue) {
		addr := <-h.resolveQueue
		if h.routes.demand != nil && lookups < lookupsPerTick && h.learn(addr) {
			lookups++
		}
		h.eachNextHop(addr, func(key neighborKey) {
			if _, pending := h.resolving[key]; pending || len(h.resolving) >= limit || h.neighbors.byKey[key] != nil {
				return
			}
			h.resolving[key] = now.Add(resolveTimeout)
			h.logProbeError(h.socket.solicit(key))
		})
	}
	if lookups > 0 {
		h.routes.demand.Clients.Commit()
	}
}

// logProbeError logs why the kernel refused a probe.
func (h *Host) logProbeError(err error) {
	switch {
	case err == nil:
	case errors.Is(err, unix.EINVAL), errors.Is(err, unix.ENOENT), errors.Is(err, unix.ENODEV), errors.Is(err, unix.ENETDOWN):
		// The entry or its link has just changed, and a notification will say so.
	case errors.Is(err, unix.EPERM):
		h.warn("cannot resolve next hops: give weir CAP_NET_ADMIN, or set each backend's and gateway's mac", err)
	case errors.Is(err, unix.ENOBUFS):
		h.warn("the kernel's neighbour table is full: raise net.ipv4.neigh.default.gc_thresh3 "+
			"and net.ipv6.neigh.default.gc_thresh3 above the number of next hops", err)
	default:
		h.warn("the kernel refused to probe a next hop", err)
	}
}
