package dataplane

import "github.com/weir-lb/weir/internal/packet/flows"

// holding is a few frames that wait for something, oldest first.
type holding struct {
	frames [128]held
	n      int
}

type held struct {
	frame
	name     uint64 // of what it waits for
	deadline flows.Millis
	port     int // that it came from
}

// hold makes room by dropping the oldest frame.
func (l *lcore) hold(h *holding, f held, why reason) {
	if h.n == len(h.frames) {
		l.dropHeld(h, 1, why)
	}
	h.frames[h.n] = f
	h.n++
}

// release forgets the frames that take has taken over.
func (h *holding) release(take func(*held) bool) {
	kept := 0
	for i := range h.n {
		if !take(&h.frames[i]) {
			h.frames[kept] = h.frames[i]
			kept++
		}
	}
	h.n = kept
}

func (l *lcore) expire(h *holding, why reason) {
	n := 0
	for n < h.n && l.now.Since(h.frames[n].deadline) > 0 {
		n++
	}
	if n > 0 {
		l.dropHeld(h, n, why)
	}
}

func (l *lcore) dropHeld(h *holding, n int, why reason) {
	for i := range n {
		l.drop(h.frames[i].mbuf, why)
		last := &l.fates[len(l.freed)-1]
		last.wasHeld, last.port = true, uint16(h.frames[i].port)
	}
	h.n = copy(h.frames[:], h.frames[n:h.n])
}
