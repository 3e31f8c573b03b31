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
	// How often a neighbour is probed. The kernel gives up on a probe after 3 seconds by default.
	wantedInterval  = 2 * time.Second
	missingInterval = time.Second
	// Other neighbours are checked too, since lcores may be sending them nat replies.
	idleInterval = 30 * time.Second
	// Beyond 2,000 neighbours the intervals grow, to hold the rate at 1,000 probes a second.
	intervalPerNeighbor = time.Millisecond

	probesPerTick = 64
	scansPerTick  = 4096

	// Clients choose the addresses given to Resolve. These limits keep them from filling the
	// kernel's table, which holds 1,024 entries by default.
	askQueue    = 1024
	asksPerTick = 16
	maxAsked    = 256
	askLifetime = 3 * time.Second
)

// kernelKey names a next hop to the kernel. It reports false if the kernel has no part in resolving it.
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

// markWanted picks the next hops of the kept addresses, and every gateway: lcores never ask for
// a gateway while another on its route is usable.
func (h *Host) markWanted() {
	ns := &h.neighbors
	for _, n := range ns.list {
		n.wanted = false
	}
	soon := time.Now().Add(ns.interval(wantedInterval))
	want := func(key neighborKey) {
		n := ns.byKey[key]
		if n == nil {
			n = ns.add(key)
		}
		if n.wanted = true; n.due.After(soon) {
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

// probe sends the probes that are due, as far as one tick's share goes.
func (h *Host) probe(now time.Time) {
	h.serveAsks(now)
	ns, sent := &h.neighbors, 0
	for range min(len(ns.list), scansPerTick) {
		ns.cursor = (ns.cursor + 1) % len(ns.list)
		n := ns.list[ns.cursor]
		if n.foreign || now.Before(n.due) || !n.wanted && !n.valid {
			continue
		}
		ask, interval := h.socket.verify, wantedInterval
		if !n.valid {
			ask, interval = h.socket.solicit, missingInterval
		} else if !n.wanted {
			interval = idleInterval
		}
		h.refused(ask(n.key))
		n.due = now.Add(ns.interval(interval))
		if sent++; sent == probesPerTick {
			return
		}
	}
}

// serveAsks solicits what Resolve was asked for. An answer makes an ordinary entry in the kernel's table.
func (h *Host) serveAsks(now time.Time) {
	maps.DeleteFunc(h.asked, func(key neighborKey, until time.Time) bool {
		n := h.neighbors.byKey[key]
		return now.After(until) || n != nil && n.valid
	})
	limit := min(len(h.asked)+asksPerTick, maxAsked)
	for range len(h.asks) {
		h.eachNextHop(<-h.asks, func(key neighborKey) {
			if _, pending := h.asked[key]; pending || len(h.asked) >= limit || h.neighbors.byKey[key] != nil {
				return
			}
			h.asked[key] = now.Add(askLifetime)
			h.refused(h.socket.solicit(key))
		})
	}
}

// refused reports why the kernel would not probe.
func (h *Host) refused(err error) {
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
