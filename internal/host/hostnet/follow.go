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
	// settle is the wait before a second look at the routes. The kernel drops the IPv4 routes of a lost
	// link or address without a word, and may not have finished when it reports the loss.
	settle = 500 * time.Millisecond
	// restRatio is the rest after an update, as a multiple of its cost. It keeps a routing daemon's
	// churn from taking a whole CPU.
	restRatio = 4
)

// work is what has to be done before the published table is current.
type work struct {
	topology  bool // read links, addresses and routes
	neighbors bool // read all neighbours
	wants     bool // work out the next hops in use
	lookAgain time.Time
	notBefore time.Time
}

func (h *Host) step() {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.catchUp(time.Now())
}

func (h *Host) catchUp(now time.Time) {
	h.listen(now)
	w := &h.work
	if !w.lookAgain.IsZero() && now.After(w.lookAgain) {
		w.topology, w.lookAgain = true, time.Time{}
	}
	if (w.topology || w.neighbors || w.wants || h.neighbors.changed) && !now.Before(w.notBefore) {
		h.refresh()
		h.listen(now)
	}
	// A probe would turn a static entry dynamic, so it needs an up-to-date view of the neighbours.
	if !w.neighbors {
		h.probe(now)
	}
}

func (h *Host) refresh() {
	start := time.Now()
	var rest time.Duration
	if err := h.read(); err != nil {
		h.warn("cannot read the kernel's network state; keeping the last one and trying again", err)
		rest = time.Second
	}
	h.rebuild()
	h.work.notBefore = time.Now().Add(max(rest, restRatio*time.Since(start)))
}

// listen takes in the notifications that are waiting.
func (h *Host) listen(now time.Time) {
	err := h.socket.drain(func(m message) {
		switch m.kind {
		case unix.RTM_NEWNEIGH, unix.RTM_DELNEIGH:
			if s, ok := m.sighting(); ok && h.topology.follows(s.key.link) {
				h.neighbors.observe(s, now)
			}
		case unix.RTM_NEWROUTE, unix.RTM_DELROUTE:
			h.work.topology = h.work.topology || m.inMainTable()
		case unix.NLMSG_ERROR:
			h.refused(m.errno())
		default:
			h.work.topology, h.work.lookAgain = true, now.Add(settle)
		}
	})
	if err != nil {
		h.work.topology, h.work.neighbors = true, true
		if !errors.Is(err, unix.ENOBUFS) {
			h.warn("cannot read the kernel's network changes", err)
		}
	}
}

// read fetches whatever is out of date, and at first everything.
func (h *Host) read() error {
	if h.work.topology || h.table == nil {
		t, err := consistently(func() (topology, error) { return readTopology(h.dumps, h.ports) })
		if err != nil {
			return err
		}
		if !slices.EqualFunc(t.links, h.topology.links, func(a, b link) bool { return a.index == b.index }) {
			h.work.neighbors = true
		}
		h.logLinks(t.links)
		h.topology, h.work.topology, h.work.wants = t, false, true
	}
	if h.work.neighbors {
		all, err := consistently(func() ([]netlink.Neigh, error) { return h.dumps.NeighList(0, netlink.FAMILY_ALL) })
		if err != nil {
			return fmt.Errorf("list neighbours: %w", err)
		}
		h.neighbors.replace(slices.DeleteFunc(all, func(n netlink.Neigh) bool { return !h.topology.follows(n.LinkIndex) }))
		h.work.neighbors = false
	}
	return nil
}

// consistently repeats a dump that a change has interrupted.
func consistently[T any](dump func() (T, error)) (result T, err error) {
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
	h.table = buildTable(h.ports, h.topology, h.neighbors.list)
	if h.work.wants {
		h.work.wants = false
		h.markWanted()
	}
	h.neighbors.prune()
	if !reflect.DeepEqual(h.table, last) {
		h.publish(h.table)
	}
}
