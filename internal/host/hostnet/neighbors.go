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

// sighting is what the kernel says about a neighbour. With only a key, it has no entry.
type sighting struct {
	key                     neighborKey
	mac                     config.MAC
	state, flags, moreFlags int
}

type neighbor struct {
	key neighborKey
	// mac is the last one seen. A wanted neighbour keeps it when the kernel's entry goes.
	mac config.MAC
	// valid: the kernel has the MAC now. failed: it gave up, and has heard nothing since.
	valid, failed bool
	// foreign: an operator or a daemon looks after the entry, and a probe would take it from them.
	foreign bool
	// wanted: it is a gateway or a backend.
	wanted bool
	due    time.Time // of the next probe
}

func (n *neighbor) known() bool { return n.mac != config.MAC{} }

// neighbors holds the kernel's valid entries on the ports' links, and those that are wanted.
type neighbors struct {
	byKey   map[neighborKey]*neighbor
	list    []*neighbor
	cursor  int  // where probing goes on in list
	changed bool // since the last table
	log     *zap.Logger
}

func (ns *neighbors) add(key neighborKey) *neighbor {
	n := &neighbor{key: key}
	ns.byKey[key], ns.list = n, append(ns.list, n)
	return n
}

func (ns *neighbors) observe(s sighting, now time.Time) {
	valid := s.state&validStates != 0 && s.mac != config.MAC{}
	foreign := s.state&staticStates != 0 || valid && s.flags&unix.NTF_EXT_LEARNED != 0 || s.moreFlags != 0
	n := ns.byKey[s.key]
	if n == nil {
		if !valid && !foreign || s.key.addr.IsMulticast() {
			return
		}
		n = ns.add(s.key)
		n.due = now.Add(idleInterval)
	}
	was := *n
	n.valid, n.foreign = valid, foreign
	switch {
	case valid:
		n.mac, n.failed = s.mac, false
	case s.state == unix.NUD_FAILED:
		n.failed = true
	}
	if was.valid && !valid {
		n.due = time.Time{} // it may answer a broadcast from another MAC
	}
	if n.mac != was.mac || n.failed != was.failed || !n.wanted && !valid {
		ns.changed = true
		ns.report(n, &was)
	}
}

func (ns *neighbors) report(n, was *neighbor) {
	if !n.wanted {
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

// replace takes in a full listing.
func (ns *neighbors) replace(all []netlink.Neigh) {
	now, listed := time.Now(), make(map[neighborKey]bool, len(all))
	for _, n := range all {
		if n.Family != unix.AF_INET && n.Family != unix.AF_INET6 {
			continue
		}
		key := neighborKey{n.LinkIndex, addrOf(n.IP, n.Family)}
		listed[key] = true
		ns.observe(sighting{key, macOf(n.HardwareAddr), n.State, n.Flags, n.FlagsExt}, now)
	}
	for _, n := range ns.list {
		if !listed[n.key] {
			ns.observe(sighting{key: n.key}, now)
		}
	}
}

// prune forgets the neighbours that neither the kernel nor weir has a use for.
func (ns *neighbors) prune() {
	ns.list = slices.DeleteFunc(ns.list, func(n *neighbor) bool {
		if n.wanted || n.valid || n.foreign {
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
