package hostnet

import (
	"net/netip"
	"slices"
	"time"

	"github.com/vishvananda/netlink"
	"go.uber.org/zap"
	"golang.org/x/sys/unix"

	"github.com/weir-lb/weir/config"
)

const (
	staticStates = unix.NUD_PERMANENT | unix.NUD_NOARP
	validStates  = staticStates | unix.NUD_REACHABLE | unix.NUD_STALE | unix.NUD_DELAY | unix.NUD_PROBE
)

type neighborKey struct {
	link int
	addr netip.Addr
}

// neighborUpdate is the kernel's entry for a neighbour. If only key is set, the kernel has no entry.
type neighborUpdate struct {
	key                    neighborKey
	mac                    config.MAC
	state, flags, extFlags int
}

type neighbor struct {
	key neighborKey
	// mac is the last one seen. A next hop keeps it even after the kernel drops its entry.
	mac config.MAC
	// valid means that the kernel has the MAC now. failed means that resolution failed, with no answer
	// since.
	valid, failed bool
	// external means that an operator or a daemon manages the entry. A probe would make it dynamic.
	external bool
	// nextHop means that it is a gateway or a backend, which weir keeps resolved.
	nextHop bool
	due     time.Time // of the next probe
}

func (n *neighbor) known() bool { return n.mac != config.MAC{} }

// neighbors holds the kernel's valid entries on the ports' links, and weir's next hops.
type neighbors struct {
	byKey   map[neighborKey]*neighbor
	list    []*neighbor
	cursor  int  // where in list the next round of probes starts
	changed bool // since the last table
	log     *zap.Logger
}

func (ns *neighbors) add(key neighborKey) *neighbor {
	n := &neighbor{key: key}
	ns.byKey[key], ns.list = n, append(ns.list, n)
	return n
}

func (ns *neighbors) observe(s neighborUpdate, now time.Time) {
	valid := s.state&validStates != 0 && s.mac != config.MAC{}
	external := s.state&staticStates != 0 || valid && s.flags&unix.NTF_EXT_LEARNED != 0 || s.extFlags != 0
	n := ns.byKey[s.key]
	if n == nil {
		if !valid && !external || s.key.addr.IsMulticast() {
			return
		}
		n = ns.add(s.key)
		n.due = now.Add(idleInterval)
	}
	was := *n
	n.valid, n.external = valid, external
	switch {
	case valid:
		n.mac, n.failed = s.mac, false
	case s.state == unix.NUD_FAILED:
		n.failed = true
	}
	if was.valid && !valid {
		n.due = time.Time{} // it may answer a broadcast from another MAC
	}
	if n.mac != was.mac || n.failed != was.failed || !n.nextHop && !valid {
		ns.changed = true
		ns.report(n, &was)
	}
}

func (ns *neighbors) report(n, was *neighbor) {
	if !n.nextHop {
		return
	}
	address := zap.Stringer("address", n.key.addr)
	switch {
	case n.failed:
		ns.log.Warn("next hop does not answer ARP or neighbour discovery", address)
	case was.known() && n.mac != was.mac:
		ns.log.Info("next hop has a new MAC", address, zap.Stringer("mac", n.mac))
	case was.failed:
		ns.log.Info("next hop answers again", address, zap.Stringer("mac", n.mac))
	}
}

// replace applies a full dump of the kernel's neighbour table.
func (ns *neighbors) replace(all []netlink.Neigh) {
	now, listed := time.Now(), make(map[neighborKey]bool, len(all))
	for _, n := range all {
		if n.Family != unix.AF_INET && n.Family != unix.AF_INET6 {
			continue
		}
		key := neighborKey{n.LinkIndex, addrOf(n.IP, n.Family)}
		listed[key] = true
		ns.observe(neighborUpdate{key, macOf(n.HardwareAddr), n.State, n.Flags, n.FlagsExt}, now)
	}
	for _, n := range ns.list {
		if !listed[n.key] {
			ns.observe(neighborUpdate{key: n.key}, now)
		}
	}
}

// prune forgets the neighbours that neither the kernel nor weir has a use for.
func (ns *neighbors) prune() {
	ns.list = slices.DeleteFunc(ns.list, func(n *neighbor) bool {
		if n.nextHop || n.valid || n.external {
			return false
		}
		delete(ns.byKey, n.key)
		ns.changed = ns.changed || n.known() // the table may still have it
		return true
	})
}

// macOf returns the zero MAC for a link address that is not Ethernet's.
func macOf(b []byte) (mac config.MAC) {
	if len(b) == len(mac) {
		copy(mac[:], b)
	}
	return mac
}
