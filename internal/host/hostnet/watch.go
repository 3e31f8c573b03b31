package hostnet

import (
	"errors"
	"fmt"
	"reflect"
	"slices"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

const (
	dumpTimeout = 5 * time.Second
	// routeRecheckDelay is the wait before reading the routes again. The kernel sends no notification for
	// the IPv4 routes of a lost link or address, and may still be removing them when it reports the loss.
	routeRecheckDelay = 500 * time.Millisecond
	// pauseFactor is the pause after an update, as a multiple of its duration. It keeps a storm of
	// changes from taking a whole CPU.
	pauseFactor = 4
)

// work is what has to be done before the published table is current.
type work struct {
	topology  bool // read links, addresses and routes
	neighbors bool // read all neighbours
	nextHops  bool // work out the next hops in use
	recheckAt time.Time
	notBefore time.Time
}

func (h *Host) step() {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.syncKernel(time.Now())
}

func (h *Host) syncKernel(now time.Time) {
	h.readNotifications(now)
	h.watchRoutes(now)
	w := &h.work
	if !w.recheckAt.IsZero() && now.After(w.recheckAt) {
		w.topology, w.recheckAt = true, time.Time{}
	}
	if (w.topology || w.neighbors || w.nextHops || h.neighbors.changed) && !now.Before(w.notBefore) {
		h.refresh()
		h.readNotifications(now)
	}
	// A probe would turn a static entry dynamic, so it needs an up-to-date view of the neighbours.
	if !w.neighbors {
		h.probe(now)
	}
}

func (h *Host) refresh() {
	start := time.Now()
	var pause time.Duration
	if err := h.read(); err != nil {
		h.warn("cannot read the kernel's network state; keeping the last one and trying again", err)
		pause = time.Second
	}
	h.rebuild()
	h.work.notBefore = time.Now().Add(max(pause, pauseFactor*time.Since(start)))
}

// readNotifications handles the netlink notifications that are waiting.
func (h *Host) readNotifications(now time.Time) {
	err := h.socket.drain(func(m message) {
		switch m.kind {
		case unix.RTM_NEWNEIGH, unix.RTM_DELNEIGH:
			if s, ok := m.neighborUpdate(); ok && h.topology.hasLink(s.key.link) {
				h.neighbors.observe(s, now)
			}
		case unix.NLMSG_ERROR:
			h.logProbeError(m.errno())
		default:
			h.work.topology, h.work.recheckAt = true, now.Add(routeRecheckDelay)
		}
	})
	if err != nil {
		h.work.topology, h.work.neighbors = true, true
		if !errors.Is(err, unix.ENOBUFS) {
			h.warn("cannot read the kernel's network changes", err)
		}
	}
}

// read dumps the kernel state that is out of date. The first call dumps all of it.
func (h *Host) read() error {
	if h.work.topology || h.table == nil {
		t, err := retryDump(func() (topology, error) { return readTopology(h.dumps, h.ports) })
		if err != nil {
			return err
		}
		if !slices.EqualFunc(t.links, h.topology.links, func(a, b link) bool { return a.index == b.index }) {
			h.work.neighbors = true
		}
		h.logLinks(t.links)
		h.topology.links, h.work.topology, h.work.nextHops = t.links, false, true
		h.joinGroups()
		if err := h.readRoutes(); err != nil {
			return err
		}
	}
	if h.work.neighbors {
		all, err := retryDump(func() ([]netlink.Neigh, error) { return h.dumps.NeighList(0, netlink.FAMILY_ALL) })
		if err != nil {
			return fmt.Errorf("list neighbours: %w", err)
		}
		h.neighbors.replace(slices.DeleteFunc(all, func(n netlink.Neigh) bool { return !h.topology.hasLink(n.LinkIndex) }))
		h.work.neighbors = false
	}
	return nil
}

// retryDump repeats a dump that a change has interrupted.
func retryDump[T any](dump func() (T, error)) (result T, err error) {
	for range 10 {
		if result, err = dump(); !errors.Is(err, netlink.ErrDumpInterrupted) {
			break
		}
	}
	return result, err
}

// rebuild publishes a table if it differs from the last.
func (h *Host) rebuild() {
	last := h.table
	h.neighbors.changed = false
	h.table = buildTable(h.ports, h.topology, h.neighbors.list, h.routes.demand)
	if h.work.nextHops {
		h.work.nextHops = false
		h.markNextHops()
	}
	h.neighbors.prune()
	if !reflect.DeepEqual(h.table, last) {
		h.publish(h.table)
	}
}
