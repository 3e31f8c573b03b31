package dataplane

import (
	"cmp"
	"net/netip"
	"slices"

	"github.com/weir-lb/weir/backends"
	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/packet/direct"
	"github.com/weir-lb/weir/internal/packet/flows"
	"github.com/weir-lb/weir/internal/packet/placement"
	"github.com/weir-lb/weir/internal/packet/route"
	"github.com/weir-lb/weir/internal/packet/wire"
)

const (
	// neighborTimeout is how long a reply waits for the MAC of its next hop.
	neighborTimeout flows.Millis = 1000
	// routeTimeout is how long it waits for its route, before it takes the likeliest one.
	routeTimeout flows.Millis = 200
)

// A natSource maps a nat backend's source ports to the VIP and port that its replies must come from.
// The config keeps that mapping unique, so replies need no flow table.
type natSource struct {
	protocol uint8
	ports    config.PortRange
	vip      wire.Addr
	port     uint16 // 0 keeps it
	// backend and vipID are the ids that flows have.
	backend, vipID uint32
	lastServerPort uint16
}

func (s natSource) compare(protocol uint8, port uint16) int {
	return cmp.Or(cmp.Compare(s.protocol, protocol), cmp.Compare(s.ports.Last, port))
}

// natTraits says what a config's nat services need of the lcores.
type natTraits struct {
	// ephemeral: a UDP service has the ports of its backends' outbound connections.
	used, udp, ephemeral, alone bool
}

// addNAT lists the sources at each backend address, in order.
func (t *configTables) addNAT(cfg *config.Config, states []*backends.Service) {
	all := map[wire.Addr][]natSource{}
	t.natSources, t.nat.alone = all, direct.Alone(cfg)
	for i, s := range cfg.Services {
		if s.Forward != config.NAT {
			continue
		}
		for _, protocol := range s.AllProtocols() {
			for _, ports := range s.AllPorts() {
				t.addNATSources(&s, states[i], protocol, ports)
			}
		}
	}
	for _, sources := range all {
		slices.SortFunc(sources, func(a, b natSource) int { return a.compare(b.protocol, b.ports.Last) })
	}
}

func (t *configTables) addNATSources(s *config.Service, state *backends.Service, p config.Protocol, ports config.PortRange) {
	last := direct.LastServerPort(p, ports, t.nat.alone)
	t.nat.used, t.nat.udp, t.nat.ephemeral = true, t.nat.udp || p == config.UDP, t.nat.ephemeral || last != 0
	for j, b := range s.Backends {
		source := natSource{
			protocol: placement.ProtocolNumber(p), ports: ports, vip: wire.AddrOf(s.VIP), backend: state.Backends[j].ID, vipID: t.services.idOf(s, p), lastServerPort: last,
		}
		if b.Port != 0 {
			source.ports, source.port = config.PortRange{First: b.Port, Last: b.Port}, ports.First
		}
		at := wire.AddrOf(b.Address)
		t.natSources[at] = append(t.natSources[at], source)
	}
}

// natSource returns nil unless the packet is from a nat backend's port. Packets for the host itself,
// such as replies to health checks, do not count.
func (v *view) natSource(from wire.Addr, port uint16, protocol uint8, to wire.Addr) *natSource {
	sources := v.tables.natSources[from]
	i, _ := slices.BinarySearchFunc(sources, port, func(s natSource, port uint16) int { return s.compare(protocol, port) })
	if i == len(sources) || sources[i].protocol != protocol || sources[i].ports.First > port || v.routes.Local(to.IP()) {
		return nil
	}
	return &sources[i]
}

// translate rewrites one side of a packet or an ICMP error. It drops a bad error and reports false.
func (l *lcore) translate(pkt *parsedFrame, side wire.Side, to wire.Addr, port uint16) bool {
	if !pkt.IsICMPError() {
		pkt.Translate(side, to, port)
		return true
	}
	// The checksum will be recomputed, so verify it first.
	var quote wire.Packet
	if !wire.ChecksumValid(pkt.IP, pkt.Transport, pkt.Protocol) || !pkt.ParseQuote(&quote) {
		l.drop(pkt.mbuf, dropMalformed)
		return false
	}
	pkt.TranslateError(&quote, side, to, port)
	return true
}

// forwardReply routes a backend's reply to its client, or holds it until the next hop's MAC is known.
func (l *lcore) forwardReply(pkt *parsedFrame, from *natSource) {
	if !l.tryReply(pkt, from, l.neighborQueue.n < len(l.neighborQueue.frames)) {
		l.hold(&l.neighborQueue, heldFrame{pkt.frame, uint64(pkt.Protocol)<<16 | uint64(pkt.SrcPort), l.now + neighborTimeout, l.port}, dropNoNeighbor)
	}
}

// tryReply reports false, and leaves the packet unchanged, if the next hop is unresolved.
// With mayWait it does the same if the route is only a guess.
func (l *lcore) tryReply(pkt *parsedFrame, from *natSource, mayWait bool) bool {
	hash := l.tracker.Hash(&flows.Key{Client: pkt.Dst, Ports: uint32(pkt.DstPort)})
	adj, split, outcome := l.routeReply(pkt, pkt.Dst, hash, mayWait)
	if outcome == replyRouted && l.translate(pkt, wire.SrcSide, from.vip, from.port) {
		l.output(pkt, split, &adj, hash, natReplies)
	}
	return outcome != replyWaits
}

// A replyOutcome says what routeReply has done with a packet.
type replyOutcome uint8

const (
	replyRouted replyOutcome = iota
	replyWaits
	replyDropped
)

// routeReply finds the way to a client, and how the packet must be split to take it.
func (l *lcore) routeReply(pkt *parsedFrame, client wire.Addr, hash uint64, mayWait bool) (adjacency, splitMode, replyOutcome) {
	hop, outcome, freshness := l.view.routes.Client(client.IP(), entropy(hash))
	if outcome == route.Unresolved || freshness != route.Fresh {
		if slot := l.unresolved.Slot(); slot != nil {
			client.Put(slot)
			l.unresolved.Commit(len(slot))
		}
	}
	switch {
	case outcome == route.Unresolved, freshness == route.Guessed && mayWait:
		return adjacency{}, noSplit, replyWaits
	case outcome == route.NoRoute:
		l.drop(pkt.mbuf, dropNoRoute)
		return adjacency{}, noSplit, replyDropped
	}
	adj := l.view.l2Adjacency(hop, pkt.Dst.EtherType())
	split, ok := l.checkMTU(pkt, hop.MTU)
	if split == splitSegments {
		// The backend's segment size is unknown, and it cannot react to a too-big error about segments
		// made here. So keep them small enough for any path.
		adj.mtu = min(adj.mtu, max(wire.MinIPv6MTU, uint16(pkt.TCPHeadersSize()+minSplitPayload)))
	}
	if !ok {
		return adj, split, replyDropped
	}
	return adj, split, replyRouted
}

// retryOnNewRoutes retries the held replies when the host has looked up more clients.
func (l *lcore) retryOnNewRoutes() {
	if l.neighborQueue.n == 0 {
		return
	}
	if version := l.view.routes.ClientsVersion(); version != l.clientsVersion {
		l.clientsVersion = version
		l.retryNeighborQueue()
	}
}

func (l *lcore) retryNeighborQueue() {
	current := l.port
	l.neighborQueue.release(func(h *heldFrame) bool {
		l.port = h.port
		var pkt parsedFrame
		h.reparse(&pkt)
		mayWait := l.now.Since(h.deadline-neighborTimeout) < routeTimeout
		if h.isFullNAT() {
			return l.retryToClient(&pkt, h.key, mayWait)
		}
		backend, port, protocol := pkt.Src, uint16(h.key), uint8(h.key>>16)
		if quote := (wire.Packet{}); pkt.IsICMPError() && pkt.ParseQuote(&quote) {
			backend, port, protocol = quote.Dst, quote.DstPort, quote.Protocol
		}
		from := l.view.natSource(backend, port, protocol, pkt.Dst)
		return from != nil && l.tryReply(&pkt, from, mayWait)
	})
	l.port = current
}

func (d *engine) Unresolved(visit func(netip.Addr)) {
	for _, l := range d.lcores {
		l.unresolved.Drain(256, func(b []byte) { visit(wire.Addr6(b).IP()) })
	}
}
