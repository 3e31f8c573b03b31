package dataplane

import (
	"math/bits"

	"github.com/weir-lb/weir/internal/packet/flows"
	"github.com/weir-lb/weir/internal/packet/fullnat"
	"github.com/weir-lb/weir/internal/packet/route"
	"github.com/weir-lb/weir/internal/packet/wire"
)

// A translator is an lcore's state for fullnat.
type translator struct {
	// worker is nil until the view has a table of connections.
	worker *fullnat.Worker
	// slots has each packet's likely connection.
	slots [flows.BurstSize]uint32
	// requests is for the packets in the set prepared, in order.
	requests [flows.BurstSize]fullnat.Request
	prepared uint64
	list     [flows.BurstSize]uint8
	// legs and via have each packet's way on. A reply's Backend becomes natReplies, and its adjacency may be in hops.
	legs [flows.BurstSize]fullnat.Leg
	via  [flows.BurstSize]*adjacency
	hops [flows.BurstSize]clientHop
	// usual spares most replies a lookup, if the routes are all weir's own.
	usual struct {
		clients route.Range
		adj     adjacency
	}
	// aside has the packets that wait while others of their burst go through the stages.
	aside [flows.BurstSize]asidePacket
}

type asidePacket struct {
	key     flows.Key
	frame   frame
	service uint16
	event   flows.Event
}

// useConnections follows a new view.
func (l *lcore) useConnections() {
	t, v := &l.translator, l.view
	if v.conns == nil || v.tables.fullNAT == nil {
		t.worker = nil
		return
	}
	t.worker, t.usual.clients = v.conns.Worker(l.index), route.Range{}
	for i := range t.hops {
		t.hops[i].hop = nil
	}
	t.worker.Rules = &v.tables.fullNAT.rules
	t.worker.Sweep(l.now, 0, l)
}

// Keep implements fullnat.Keeper.
func (l *lcore) Keep(keys *[2]flows.Key, backend uint32) bool {
	f := l.view.tables.fullNAT
	if !f.leadsTo(backend, keys[fullnat.Server].Client) || f.address(keys[fullnat.Client].VIP) == (wire.Addr{}) {
		return false
	}
	if number := l.view.rules.Owners[backend]; number&flows.Down == 0 {
		l.tracker.KeepClient(&keys[fullnat.Client], number, backend)
	}
	return true
}

// forwardMixed is the rest of forward for a config with fullnat, whose packets have stages of their own.
func (l *lcore) forwardMixed() {
	b, services := &l.burst, l.view.tables.fullNAT.services
	for b.N > 0 {
		first, others := services[b.Services[0]].takes, uint64(0)
		if !isAll(b.Services[:b.N], b.Services[0]) {
			for i, number := range b.Services[:b.N] {
				if services[number].takes != first {
					others |= 1 << i
				}
			}
		}
		if l.inOrder {
			others |= -others
		}
		waiting := l.setAside(others)
		if first {
			l.translateBurst()
		} else {
			l.choose()
			l.rewrite()
		}
		for i := range waiting {
			p := &waiting[i]
			b.Keys[i], l.frames[i], b.Services[i], b.Events[i] = p.key, p.frame, p.service, p.event
		}
		b.N = len(waiting)
	}
}

// setAside takes a set of packets out of the burst, and keeps the order of both parts.
func (l *lcore) setAside(set uint64) []asidePacket {
	b, aside := &l.burst, l.translator.aside[:0]
	for i := bits.TrailingZeros64(set); i < b.N; i++ {
		if n := i - len(aside); set>>i&1 == 0 {
			b.Keys[n], l.frames[n], b.Services[n], b.Events[n] = b.Keys[i], l.frames[i], b.Services[i], b.Events[i]
		} else {
			aside = aside[:len(aside)+1]
			aside[len(aside)-1] = asidePacket{b.Keys[i], l.frames[i], b.Services[i], b.Events[i]}
		}
	}
	b.N -= len(aside)
	return aside
}

// translateBurst is choose and rewrite for a burst of fullnat packets, from clients and servers alike.
func (l *lcore) translateBurst() {
	b, t := &l.burst, &l.translator
	w := t.worker
	if w == nil {
		for i := range b.N {
			l.drop(l.frames[i].mbuf, dropTableFull)
		}
		return
	}
	w.HashAll(b.Keys[:b.N], b.Hashes[:])
	if t.prepared = 0; !w.Guess(b.Hashes[:b.N], t.slots[:]) {
		l.prepareOpens()
	}
	for i := 0; i < b.N; {
		other := l.planLegs(i)
		if l.sendLegs(i, other); other < b.N {
			l.translateSlowPath(other)
		}
		i = other + 1
	}
}

// planLegs finds the legs of the packets from i on. It returns the first packet that needs more than a leg.
func (l *lcore) planLegs(i int) int {
	b, t := &l.burst, &l.translator
	if l.view.ports[l.port].PeerOffloads {
		return i
	}
	for i < b.N {
		next := i + 1
		if t.prepared>>i&1 == 0 {
			next = l.aimAll(i, t.worker.Pass(b, i, l.view.tables.fullNAT.replies, &t.slots, &t.legs, l.now))
		} else if !l.openPlain(i) {
			next = i
		}
		if next == i {
			break
		}
		i = next
	}
	return i
}

// aimAll gives the legs from i to end their adjacencies. It returns the first that has none.
func (l *lcore) aimAll(i, end int) int {
	b, t, v := &l.burst, &l.translator, l.view
	replies, servers, owners, adjacencies := v.tables.fullNAT.replies, v.tables.fullNAT.servers, v.rules.Owners[:], v.adjacencies
	for ; i < end; i++ {
		at := i & (flows.BurstSize - 1) // spares the bounds checks
		switch leg, service := &t.legs[at], b.Services[at]; {
		case service != replies:
			id := leg.Backend
			if int(id) >= len(servers) || servers[id].addr != leg.Peer.Client || owners[id] != service { // as in serves
				return i
			}
			t.via[at] = &adjacencies[v.path(id, b.Hashes[at])]
		case t.usual.clients.Contains(leg.Peer.Client):
			t.via[at], leg.Backend = &t.usual.adj, natReplies
		case !l.aimAtClient(i):
			return i
		}
	}
	return i
}

// sendLegs sends the packets from i to end along their legs.
func (l *lcore) sendLegs(i, end int) {
	for i < end {
		n := l.readdressSIMD(i, end)
		if n == 0 && !l.readdress(i) {
			l.translateSlowPath(i)
		}
		i += max(n, 1)
	}
}

// translateSlowPath takes any packet.
func (l *lcore) translateSlowPath(i int) {
	var c fullnat.Conn
	if l.burst.Services[i] != l.view.tables.fullNAT.replies {
		if l.trackRequest(i, &c) && l.addHeader(i, &c) {
			l.toServer(i, &c)
		}
	} else if l.trackReply(i, &c) {
		l.hideHeader(i, &c)
		l.toClient(i, &c)
	}
}

// serves reports whether a service's connection to this server may keep its backend.
func (v *view) serves(service uint16, backend uint32, server wire.Addr) bool {
	return v.tables.fullNAT.leadsTo(backend, server) && v.rules.Owners[backend] == service
}
