package dataplane

import (
	"github.com/weir-lb/weir/internal/packet/flows"
	"github.com/weir-lb/weir/internal/packet/nic"
)

// Traffic is booked to a backend's id or to one of these accounts.
const (
	replies = flows.MaxBackends + iota // of nat backends
	generated
	accounts
	// A fate can also have one of these.
	leftToKernel
	stillHeld
)

// A fate is what became of a frame: a reason if it was dropped, or else an account. Only a capture reads it.
type fate struct {
	account uint32
	why     reason
}

// An ending is the fate of a frame that is freed. If its wait was in vain, port is where it came from.
type ending struct {
	fate
	wasHeld bool
	port    uint16
}

// A credit is what a frame adds to the counters once the device has taken it.
type credit struct {
	account, bytes uint32
}

// An outbox is the frames that wait for a port's next exchange.
type outbox struct {
	n       int
	mbufs   [nic.Burst]*nic.Mbuf
	credits [nic.Burst]credit
}

func (l *lcore) send(port int, m *nic.Mbuf, c credit) {
	o := &l.outboxes[port]
	if o.n == nic.Burst {
		l.transmit(port, false)
	}
	o.mbufs[o.n], o.credits[o.n] = m, c
	o.n++
}

func (l *lcore) free(m *nic.Mbuf, f fate) {
	if len(l.freed) == cap(l.freed) {
		l.transmit(l.port, false)
	}
	l.fates[len(l.freed)] = ending{fate: f}
	l.freed = append(l.freed, m)
}

func (l *lcore) drop(m *nic.Mbuf, why reason) {
	l.counters.drops[why]++
	l.free(m, fate{why: why})
}

// transmit empties a port's outbox and frees what is done with. It receives in the same call if asked to.
func (l *lcore) transmit(port int, receive bool) []*nic.Mbuf {
	o := &l.outboxes[port]
	if l.witness != nil {
		l.watchFreed()
	}
	received, unsent := l.queues[port].Exchange(o.mbufs[:o.n], l.freed, receive)
	l.freed = l.freed[:0]
	if o.n > 0 {
		if l.witness != nil {
			l.witness.watchSent(o, unsent)
		}
		l.book(o.credits[:o.n-unsent], o.credits[o.n-unsent:o.n])
		o.n = 0
	}
	return received
}

func (l *lcore) book(sent, unsent []credit) {
	traffic := l.traffic
	before := traffic[generated].packets
	for _, c := range sent {
		t := &traffic[c.account]
		t.packets++
		t.bytes += uint64(c.bytes)
	}
	l.counters.forwarded += uint64(len(sent)) - (traffic[generated].packets - before)
	for _, c := range unsent {
		if c.account != generated {
			l.counters.drops[dropTxFull]++
		}
	}
}

// flush gives back every mbuf that the lcore has.
func (l *lcore) flush() {
	l.dropHeld(&l.fragments.early, l.fragments.early.n, dropFragmentTimeout)
	l.dropHeld(&l.parked, l.parked.n, dropNoNeighbor)
	for port := range l.queues {
		l.transmit(port, false)
	}
}
