package dataplane

import (
	"math/bits"

	"github.com/weir-lb/weir/internal/packet/flows"
	"github.com/weir-lb/weir/internal/packet/fullnat"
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
	gateway  gatewayCache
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
	t.worker, t.gateway = v.conns.Worker(l.index), gatewayCache{}
	t.worker.Rules = &v.tables.fullNAT.rules
	t.worker.Sweep(l.now, 0, l)
}

// Keep implements fullnat.Keeper.
func (l *lcore) Keep(keys *[2]flows.Key, backend uint32) bool {
	f := l.view.tables.fullNAT
	if !f.leadsTo(backend, &keys[fullnat.Server]) || f.address(keys[fullnat.Client].VIP) == (wire.Addr{}) {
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
	b, t, f := &l.burst, &l.translator, l.view.tables.fullNAT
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
	var c fullnat.Conn
	for i := range b.N {
		if b.Services[i] == f.replies {
			if w.At(t.slots[i], fullnat.Server, &b.Keys[i], &c) && b.Events[i] == 0 && c.Steady() {
				c.Touch(l.now)
			} else if l.trackReply(i, &c) {
				l.hideHeader(i, &c)
			} else {
				continue
			}
			l.toClient(i, &c)
			continue
		}
		if w.At(t.slots[i], fullnat.Client, &b.Keys[i], &c) && b.Events[i] == 0 && c.Steady() && l.view.serves(b.Services[i], &c) {
			c.Touch(l.now)
		} else if !l.trackRequest(i, &c) || !l.addHeader(i, &c) {
			continue
		}
		l.toServer(i, &c)
	}
}

// serves reports whether a connection, as its client's packet found it, may keep its backend.
func (v *view) serves(service uint16, c *fullnat.Conn) bool {
	return v.tables.fullNAT.leadsTo(c.Backend(), &c.Peer) && v.rules.Owners[c.Backend()] == service
}
