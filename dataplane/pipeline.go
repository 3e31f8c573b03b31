package dataplane

import "github.com/weir-lb/weir/internal/packet/nic"

// process takes one received burst through the stages. Each has the file of its name, and handles
// the whole burst before the next starts. The next poll transmits what they leave in the outboxes.
func (l *lcore) process(mbufs []*nic.Mbuf) {
	nic.Prefetch(mbufs)
	l.parse(mbufs)
	l.forward()
}

// forward is the stages for the packets that parse found a service for.
func (l *lcore) forward() {
	if l.burst.N == 0 {
		return
	}
	l.choose()
	l.rewrite()
	l.burst.N = 0
}

// keepOrder comes before a packet is sent that skips the stages.
func (l *lcore) keepOrder() {
	if l.inOrder {
		l.forward()
	}
}
