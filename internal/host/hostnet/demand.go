package hostnet

import (
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"time"

	"github.com/weir-lb/weir/internal/packet/route"
)

const (
	// epoch is the unit in which the routes to clients age.
	epoch = 500 * time.Millisecond
	// lookupsPerTick bounds the CPU time that clients can cause.
	lookupsPerTick = 128
	// A class is dropped when no answer has had it through this many epochs with changes.
	maxIdleEpochs = 120
)

// demand holds the kernel's answers about single destinations.
type demand struct {
	route.Answers
	byKey     map[string]route.Class
	idle      []int // by class
	changed   bool  // in this epoch
	nextEpoch time.Time

	// Reused by each lookup.
	match kernelRoute
	via   [2][]route.Via
	key   []byte
}

func newDemand() *demand {
	return &demand{
		Answers: route.Answers{Classes: []*route.Route{route.Static: nil}, Clients: route.NewCache()},
		byKey:   map[string]route.Class{}, idle: []int{route.Static: 0},
	}
}

// age starts the next epoch if it is due, and reports whether that dropped a class.
func (d *demand) age(now time.Time) (dropped bool) {
	if now.Before(d.nextEpoch) {
		return false
	}
	d.Clients.Advance(d.changed)
	if d.changed {
		for _, class := range d.Pinned {
			d.idle[class] = 0
		}
		for key, class := range d.byKey {
			if d.idle[class]++; d.idle[class] > maxIdleEpochs {
				delete(d.byKey, key)
				d.Classes[class], dropped = nil, true
			}
		}
	}
	d.changed, d.nextEpoch = false, now.Add(epoch)
	return dropped
}

// classOf returns the class of routes like r, and whether it is new.
func (d *demand) classOf(r route.Route) (class route.Class, added bool, err error) {
	d.key = appendAddress(native.AppendUint32(append(d.key[:0], byte(r.Prefix.Addr().BitLen())), uint32(r.MTU)), r.Source)
	for _, via := range r.Via {
		d.key = appendAddress(native.AppendUint64(d.key, uint64(via.Port)<<32|uint64(via.Weight)), via.Gateway)
	}
	class, known := d.byKey[string(d.key)]
	if !known {
		free := 1 + slices.Index(d.Classes[1:], nil)
		if free == 0 {
			if free = len(d.Classes); free == route.MaxClasses {
				return 0, false, fmt.Errorf("over %d different sets of next hops are in use", route.MaxClasses-1)
			}
			d.Classes, d.idle = append(d.Classes, nil), append(d.idle, 0)
		}
		class = route.Class(free)
		d.Classes[class] = &route.Route{Prefix: r.Prefix, Via: slices.Clone(r.Via), MTU: r.MTU, Source: r.Source}
		d.byKey[string(d.key)] = class
	}
	d.idle[class] = 0
	return class, !known, nil
}

func appendAddress(b []byte, addr netip.Addr) []byte {
	wide := addr.As16()
	return append(append(b, byte(addr.BitLen())), wide[:]...)
}

// pinRoutes asks for the route to each address that must always have one.
func (h *Host) pinRoutes() error {
	d := h.routes.demand
	pinned, copied := d.Pinned, false
	for _, addrs := range [][]netip.Addr{h.keep, h.wanted.Routes} {
		for _, addr := range addrs {
			class, err := h.classify(addr)
			if err != nil {
				return err
			}
			if was, ok := pinned[addr]; ok && was == class {
				continue
			}
			if !copied { // lcores are reading the old map
				pinned, copied = make(map[netip.Addr]route.Class, len(d.Pinned)), true
				maps.Copy(pinned, d.Pinned)
			}
			pinned[addr] = class
		}
	}
	d.Pinned, h.work.nextHops = pinned, h.work.nextHops || copied
	return nil
}

// repin is pinRoutes after a change to the addresses or to the ports' settings.
func (h *Host) repin() {
	d := h.routes.demand
	if d == nil {
		return
	}
	old := d.Pinned
	d.Pinned, d.changed, h.work.nextHops = nil, true, true
	if h.pinRoutes() != nil {
		d.Pinned, h.routes.outdated = old, true // the next reading tries again, and warns
	}
}

// learn caches the route to a client. It reports whether it had to ask the kernel.
func (h *Host) learn(client netip.Addr) bool {
	d := h.routes.demand
	if _, freshness := d.Clients.Get(client); freshness == route.Fresh {
		return false
	}
	class, err := h.classify(client)
	if err != nil {
		h.warn("cannot look up the route to a client", err)
		return true
	}
	d.Clients.Put(client, class)
	// Only a gateway can serve a client that nothing is known of.
	if r := d.Classes[class]; r == nil || len(r.Via) > 0 && r.Via[0].Gateway.IsValid() {
		d.Clients.Vote(client, class)
	}
	return true
}

// classify finds the class of the route to dst.
func (h *Host) classify(dst netip.Addr) (route.Class, error) {
	r, found, err := h.lookUp(dst)
	if found {
		r, found = withoutOverridden(r, h.ports)
	}
	if err != nil || !found || configCovers(h.ports, dst, r) {
		return route.Static, err
	}
	class, added, err := h.routes.demand.classOf(r)
	h.work.nextHops = h.work.nextHops || added
	return class, err
}

// configCovers reports whether the config has a route to dst that is at least as specific as r.
func configCovers(ports []Port, dst netip.Addr, r route.Route) bool {
	return slices.ContainsFunc(ports, func(p Port) bool {
		return r.Prefix.Bits() == 0 && len(r.Via) > 0 && len(p.Config.Gateways) > 0 ||
			slices.ContainsFunc(p.Config.Addresses, func(a netip.Prefix) bool { return a.Contains(dst) && a.Bits() >= r.Prefix.Bits() })
	})
}

// lookUp finds the route to dst through the ports. Like connect(2), it asks once to choose a source
// address and then again from that address, since rules may depend on it.
func (h *Host) lookUp(dst netip.Addr) (route.Route, bool, error) {
	first, found, err := h.ask(0, dst, netip.Addr{}, 0)
	if err != nil {
		return first, false, err
	}
	if len(first.Via) > 0 {
		source := first.Source
		if !source.IsValid() {
			source = h.topology.links[first.Via[0].Port].source(dst)
		}
		if second, found, err := h.ask(1, dst, source, 0); found || err != nil {
			return second, found, err
		}
		return first, true, nil
	}
	// The host's own choice is no port, but a port may have a table or a lesser route of its own.
	for _, l := range h.topology.links {
		if l.index == 0 {
			continue
		}
		r, _, err := h.ask(1, dst, l.source(dst), 0)
		if err == nil && len(r.Via) == 0 && !found { // found means a blackhole, which hides lesser routes
			r, _, err = h.ask(1, dst, netip.Addr{}, l.index)
		}
		if err != nil || len(r.Via) > 0 {
			return r, err == nil, err
		}
	}
	return first, found, nil
}

// ask puts one question to the kernel. The answer is valid until the next with the same buffer.
func (h *Host) ask(buffer int, dst, source netip.Addr, link int) (route.Route, bool, error) {
	d := h.routes.demand
	if err := h.routes.lookups.match(&d.match, dst, source, link); err != nil {
		return route.Route{}, false, fmt.Errorf("get the route to %s: %w", dst, err)
	}
	r, found := h.topology.convert(&d.match, d.via[buffer][:0])
	d.via[buffer] = r.Via
	return r, found, nil
}

func (l *link) source(dst netip.Addr) netip.Addr {
	port := route.Port{Addresses: l.addresses}
	return port.Source(dst)
}
