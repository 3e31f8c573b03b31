package dataplane

import "github.com/weir-lb/weir/internal/packet/nic"

// process takes one received burst through the stages. Each has the file of its name, and handles
// the whole burst before the next starts. The next poll transmits what they leave in the TX buffers.
func (l *lcore) process(mbufs []*nic.Mbuf) {
	nic.Prefetch(mbufs)
	l.parse(mbufs)
	l.forward()
}

// forward runs the remaining stages on the packets that parse matched to a service.
func (l *lcore) forward() {
	if l.view.tables.access.lists != nil {
		l.admit()
	}
	if l.burst.N == 0 {
		return
	}
	if l.view.tables.fullNAT != nil {
		l.forwardMixed()
		return
	}
	l.choose()
	l.rewrite()
	l.burst.N = 0
}

// keepOrder forwards the burst so far, so that a packet that skips the stages cannot overtake it.
func (l *lcore) keepOrder() {
	if l.inOrder {
		l.forward()
	}
}
