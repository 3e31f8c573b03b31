package dataplane

import (
	"encoding/binary"
	"math/bits"

	"github.com/weir-lb/weir/internal/packet/flows"
	"github.com/weir-lb/weir/internal/packet/fullnat"
	"github.com/weir-lb/weir/internal/packet/wire"
)

// mayOpen reports whether a client's packet is one that can begin a connection.
func (l *lcore) mayOpen(i int) bool {
	key, event := &l.burst.Keys[i], l.burst.Events[i]
	if uint16(key.Ports) == 0 || key.Ports>>16 == 0 { // no reply could go there
		return false
	}
	if key.VIP&1 != 0 {
		return event == 0
	}
	return event == flows.Opens && l.frames[i].tcp()[wire.TCPFlags]&wire.ACK == 0
}

// prepareOpens places the packets that seem to begin connections all at once, which is much faster than one by one.
func (l *lcore) prepareOpens() {
	b, t, replies := &l.burst, &l.translator, l.view.tables.fullNAT.replies
	n := 0
	for i := range b.N {
		if t.slots[i] == 0 && b.Services[i] != replies && l.mayOpen(i) {
			t.list[n] = uint8(i)
			n++
		}
	}
	l.picker.pick(l.view, b, t.list[:n])
	requests := 0
	for _, i := range t.list[:n] {
		if l.fillRequest(int(i), &t.requests[requests]) {
			t.prepared |= 1 << i
			requests++
		}
	}
	t.worker.Prepare(t.requests[:requests])
}

// fillRequest takes a packet that has been placed, and reports whether it has a backend.
func (l *lcore) fillRequest(i int, r *fullnat.Request) bool {
	b, f := &l.burst, l.view.tables.fullNAT
	if l.tracker.Persist(b, i); b.Backends[i] == flows.None {
		return false
	}
	key, to := &b.Keys[i], &f.servers[b.Backends[i]]
	port := to.port
	if port == 0 {
		port = uint16(key.Ports)
	}
	r.Keys[fullnat.Client] = *key
	r.Keys[fullnat.Server].Client, r.Keys[fullnat.Server].Ports = to.addr, uint32(port)<<16
	r.Hash, r.Sources, r.Backend = b.Hashes[i], f.services[b.Services[i]].sources, b.Backends[i]
	if key.VIP&1 == 0 {
		r.ISN = l.sequenceOf(i)
	}
	return true
}

func (l *lcore) sequenceOf(i int) uint32 {
	return binary.BigEndian.Uint32(l.frames[i].tcp()[wire.TCPSequence:])
}

// trackRequest finds or opens the connection of any packet from a client. If there is none, it disposes of the packet.
func (l *lcore) trackRequest(i int, c *fullnat.Conn) bool {
	b, w := &l.burst, l.translator.worker
	key, number := &b.Keys[i], b.Services[i]
	found := w.Find(fullnat.Client, key, b.Hashes[i], c)
	if found && l.view.serves(number, c.Backend(), c.Peer.Client) && (b.Events[i] != flows.Opens || !c.Superseded(l.sequenceOf(i)) || !l.mayOpen(i)) {
		l.note(i, fullnat.Client, c)
		return true
	}
	r, opens := l.place(i)
	if b.Backends[i] == flows.None { // a connection stays, in case its backend recovers
		l.dropOrReject(i)
		return false
	}
	if found && b.Events[i]&flows.Related == 0 {
		w.Detach(c, b.Hashes[i])
	}
	if !opens {
		l.dropStray(i)
		return false
	}
	switch w.Open(r, c) {
	case fullnat.Opened:
		l.startHeader(number, c)
		return true
	case fullnat.NoPort:
		l.drop(l.frames[i].mbuf, dropNoPort)
	case fullnat.NoRoom:
		l.drop(l.frames[i].mbuf, dropTableFull)
	}
	return false
}

// place sets a packet's backend. If the packet opens a connection, it returns the prepared request.
func (l *lcore) place(i int) (r *fullnat.Request, opens bool) {
	b, t := &l.burst, &l.translator
	if t.prepared>>i&1 != 0 {
		return &t.requests[bits.OnesCount64(t.prepared&(1<<i-1))], true
	}
	b.Backends[i] = l.view.services[b.Services[i]].Place(&b.Keys[i])
	last := t.requests[len(t.requests)-1:] // free, because not every packet is prepared
	if !l.mayOpen(i) || !l.fillRequest(i, &last[0]) {
		return nil, false
	}
	t.worker.Prepare(last)
	return &last[0], true
}

// trackReply finds the connection of any packet to a source. If there is none, it disposes of the packet.
func (l *lcore) trackReply(i int, c *fullnat.Conn) bool {
	b := &l.burst
	if l.translator.worker.Find(fullnat.Server, &b.Keys[i], b.Hashes[i], c) && !c.Detached() {
		if !l.answersOther(i, c) {
			l.note(i, fullnat.Server, c)
		}
		return true
	}
	if l.view.routes.Local(l.view.tables.fullNAT.address(b.Keys[i].VIP).IP()) { // by mistake, the source is the host's
		l.punt(l.frames[i].mbuf)
	} else {
		l.dropStray(i)
	}
	return false
}

// note moves a connection on by one packet.
func (l *lcore) note(i int, side fullnat.Side, c *fullnat.Conn) {
	switch {
	case l.burst.Events[i]&flows.Related != 0:
	case l.burst.Keys[i].VIP&1 != 0:
		c.NoteDatagram(side, l.now)
	default:
		c.NoteSegment(side, l.frames[i].tcp(), l.now)
	}
}

// dropStray drops a packet that has no connection. A TCP sender gets a reset, so that it need not wait for a timeout.
func (l *lcore) dropStray(i int) {
	if l.burst.Keys[i].VIP&1 == 0 && l.burst.Events[i]&(flows.Related|wire.RST) == 0 {
		l.reject(&l.frames[i])
	}
	l.drop(l.frames[i].mbuf, dropNoConnection)
}
