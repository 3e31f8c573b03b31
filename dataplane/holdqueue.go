package dataplane

import "github.com/weir-lb/weir/internal/packet/flows"

// holdQueue keeps frames that wait for a first fragment or a next hop's MAC, oldest first.
type holdQueue struct {
	frames [128]heldFrame
	n      int
}

type heldFrame struct {
	frame
	key      uint64 // the datagram's key, a nat reply's protocol and source port, or a fullnat reply's connection
	deadline flows.Millis
	port     int // the receive port
}

// hold queues a frame. If the queue is full, it drops the oldest.
func (l *lcore) hold(h *holdQueue, f heldFrame, why dropReason) {
	if h.n == len(h.frames) {
		l.dropHeld(h, 1, why)
	}
	h.frames[h.n] = f
	h.n++
}

// release removes each frame for which take returns true. take then owns it.
func (h *holdQueue) release(take func(*heldFrame) bool) {
	kept := 0
	for i := range h.n {
		if !take(&h.frames[i]) {
			h.frames[kept] = h.frames[i]
			kept++
		}
	}
	h.n = kept
}

func (l *lcore) expire(h *holdQueue, why dropReason) {
	n := 0
	for n < h.n && l.now.Since(h.frames[n].deadline) > 0 {
		n++
	}
	if n > 0 {
		l.dropHeld(h, n, why)
	}
}

func (l *lcore) dropHeld(h *holdQueue, n int, why dropReason) {
	for i := range n {
		l.drop(h.frames[i].mbuf, why)
		last := &l.verdicts[len(l.freed)-1]
		last.wasHeld, last.port = true, uint16(h.frames[i].port)
	}
	h.n = copy(h.frames[:], h.frames[n:h.n])
}
