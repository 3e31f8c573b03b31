package dataplane

import (
	"github.com/weir-lb/weir/internal/packet/flows"
	"github.com/weir-lb/weir/internal/packet/nic"
)

// Traffic counters are indexed by a backend's id or by one of these.
const (
	natReplies = flows.MaxBackends + iota
	generated
	numCounters
	// These appear only in verdicts.
	punted
	stillHeld
)

// A verdict is what became of a frame: a drop reason, or else its traffic counter. Only a capture reads it.
type verdict struct {
	counter uint32
	reason  dropReason
}

// A freedVerdict is the verdict of a freed frame. port is its receive port, if it was in a hold queue.
type freedVerdict struct {
	verdict
	wasHeld bool
	port    uint16
}

// A txCount is what a frame adds to the counters once the device has taken it.
type txCount struct {
	counter, bytes uint32
}

// A txBuffer collects frames for a port's next transmit.
type txBuffer struct {
	n      int
	mbufs  [nic.Burst]*nic.Mbuf
	counts [nic.Burst]txCount
}

func (l *lcore) send(port int, m *nic.Mbuf, c txCount) {
	tx := &l.txBuffers[port]
	if tx.n == nic.Burst {
		l.transmit(port)
	}
	tx.mbufs[tx.n], tx.counts[tx.n] = m, c
	tx.n++
}

func (l *lcore) free(m *nic.Mbuf, f verdict) {
	if len(l.freed) == cap(l.freed) {
		l.transmit(l.port)
	}
	l.verdicts[len(l.freed)] = freedVerdict{verdict: f}
	l.freed = append(l.freed, m)
}

func (l *lcore) drop(m *nic.Mbuf, why dropReason) {
	l.counters.drops[why]++
	l.free(m, verdict{reason: why})
}

func (l *lcore) transmit(port int) { l.exchange(port, false) }

// transmitAndReceive does both in one call, so that a burst crosses into C only once.
func (l *lcore) transmitAndReceive(port int) []*nic.Mbuf { return l.exchange(port, true) }

// exchange sends a port's TX buffer, frees the finished mbufs and, if asked to, receives a burst.
func (l *lcore) exchange(port int, receive bool) []*nic.Mbuf {
	tx := &l.txBuffers[port]
	if l.capture != nil {
		l.captureFreed()
	}
	received, unsent := l.queues[port].Exchange(tx.mbufs[:tx.n], l.freed, receive)
	l.freed = l.freed[:0]
	if tx.n > 0 {
		if l.capture != nil {
			l.capture.captureSent(tx, unsent)
		}
		l.countTx(tx.counts[:tx.n-unsent], tx.counts[tx.n-unsent:tx.n])
		tx.n = 0
	}
	return received
}

func (l *lcore) countTx(sent, unsent []txCount) {
	traffic := l.traffic
	before := traffic[generated].packets
	for _, c := range sent {
		t := &traffic[c.counter]
		t.packets++
		t.bytes += uint64(c.bytes)
	}
	l.counters.forwarded += uint64(len(sent)) - (traffic[generated].packets - before)
	for _, c := range unsent {
		if c.counter != generated {
			l.counters.drops[dropTxFull]++
		}
	}
}

// flush drops the held frames and sends the rest, so that the lcore keeps no mbuf.
func (l *lcore) flush() {
	l.dropHeld(&l.fragments.early, l.fragments.early.n, dropFragmentTimeout)
	l.dropHeld(&l.neighborQueue, l.neighborQueue.n, dropNoNeighbor)
	for port := range l.queues {
		l.transmit(port)
	}
}
