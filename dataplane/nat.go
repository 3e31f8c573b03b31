package dataplane

import (
	"cmp"
	"net/netip"
	"slices"

	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/packet/flows"
	"github.com/weir-lb/weir/internal/packet/placement"
	"github.com/weir-lb/weir/internal/packet/route"
	"github.com/weir-lb/weir/internal/packet/wire"
)

// parkTime is how long a reply waits for the MAC of its next hop.
const parkTime flows.Millis = 1000

// A natSource is where a nat backend's replies come from, and what they must come from instead.
// The config makes that unambiguous, so replies need no flow table.
type natSource struct {
	protocol uint8
	ports    config.PortRange
	vip      wire.Addr
	port     uint16 // 0 keeps it
}

func (s natSource) compare(protocol uint8, port uint16) int {
	return cmp.Or(cmp.Compare(s.protocol, protocol), cmp.Compare(s.ports.Last, port))
}

// natSources lists the sources at each backend address, in order.
func natSources(services []config.Service) map[wire.Addr][]natSource {
	all := map[wire.Addr][]natSource{}
	for _, s := range services {
		if s.Forward != config.NAT {
			continue
		}
		for _, b := range s.Backends {
			source := natSource{protocol: placement.ProtocolNumber(s.Protocol), ports: s.Port, vip: wire.AddrOf(s.VIP)}
			if b.Port != 0 {
				source.ports, source.port = config.PortRange{First: b.Port, Last: b.Port}, s.Port.First
			}
			at := wire.AddrOf(b.Address)
			all[at] = append(all[at], source)
		}
	}
	for _, sources := range all {
		slices.SortFunc(sources, func(a, b natSource) int { return a.compare(b.protocol, b.ports.Last) })
	}
	return all
}

// natSource recognises a reply. What a backend sends to the host itself, as for a health check, is none.
func (v *view) natSource(from wire.Addr, port uint16, protocol uint8, to wire.Addr) *natSource {
	sources := v.layout.natSources[from]
	i, _ := slices.BinarySearchFunc(sources, port, func(s natSource, port uint16) int { return s.compare(protocol, port) })
	if i == len(sources) || sources[i].protocol != protocol || sources[i].ports.First > port || v.routes.Local(to.IP()) {
		return nil
	}
	return &sources[i]
}

// translate rewrites one end of a packet or of an ICMP error about one, or drops it.
func (l *lcore) translate(a *arrival, end wire.End, to wire.Addr, port uint16) bool {
	if !a.IsError() {
		a.Translate(end, to, port)
		return true
	}
	// The checksum is about to be made anew, which must not hide damage.
	var quote wire.Packet
	if !wire.Sealed(a.IP, a.Transport, a.Protocol) || !a.ParseQuote(&quote) {
		l.drop(a.mbuf, dropMalformed)
		return false
	}
	a.TranslateError(&quote, end, to, port)
	return true
}

// forwardReply routes a backend's reply to its client, or parks it until the next hop is known.
func (l *lcore) forwardReply(a *arrival, from *natSource) {
	l.keepOrder()
	if !l.tryReply(a, from) {
		l.hold(&l.parked, held{a.frame, uint64(a.Protocol)<<16 | uint64(a.FromPort), l.now + parkTime, l.port}, dropNoNeighbor)
	}
}

// tryReply leaves the packet as it is if it reports false.
func (l *lcore) tryReply(a *arrival, from *natSource) bool {
	hash := l.tracker.Hash(&flows.Key{Client: a.To, Ports: uint32(a.ToPort)})
	hop, outcome := l.view.routes.Next(a.To.IP(), entropy(hash))
	switch outcome {
	case route.NoRoute:
		l.drop(a.mbuf, dropNoRoute)
		return true
	case route.Unresolved:
		if slot := l.wanted.Slot(); slot != nil {
			a.To.Put(slot)
			l.wanted.Commit(len(slot))
		}
		return false
	}
	t := l.view.linkTarget(hop, a.To.EtherType())
	cut, ok := l.fit(a, hop.MTU)
	if cut == inSegments {
		// The backend's own segment size is lost, and it cannot react to a too-big error about ours.
		t.mtu = min(t.mtu, max(wire.MinIPv6MTU, uint16(a.TCPHeaders()+minPiece)))
	}
	if ok && l.translate(a, wire.Source, from.vip, from.port) {
		l.deliver(a, cut, &t, hash, replies)
	}
	return true
}

func (l *lcore) retryParked() {
	current := l.port
	l.parked.release(func(h *held) bool {
		l.port = h.port
		var a arrival
		h.reread(&a)
		backend, port, protocol := a.From, uint16(h.name), uint8(h.name>>16)
		if quote := (wire.Packet{}); a.IsError() && a.ParseQuote(&quote) {
			backend, port, protocol = quote.To, quote.ToPort, quote.Protocol
		}
		from := l.view.natSource(backend, port, protocol, a.To)
		return from != nil && l.tryReply(&a, from)
	})
	l.port = current
}

func (d *engine) Unresolved(visit func(netip.Addr)) {
	for _, l := range d.lcores {
		l.wanted.Drain(256, func(b []byte) { visit(wire.Addr6(b).IP()) })
	}
}
