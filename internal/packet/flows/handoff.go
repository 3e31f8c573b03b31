package flows

import (
	"sync/atomic"

	"golang.org/x/sys/cpu"
)

// An offer asks the writer to store a flow.
type offer struct {
	entry
	from slot
	// stored is the answer.
	stored bool
}

// handoff is a ring that carries offers from one lcore to the writer, and the answers back.
type handoff struct {
	offers   []offer // a power of two
	_        cpu.CacheLinePad
	offered  atomic.Uint32
	reaped   uint32 // the lcore's own
	_        cpu.CacheLinePad
	answered atomic.Uint32
	_        cpu.CacheLinePad
}

func (h *handoff) at(n uint32) *offer { return &h.offers[int(n)&(len(h.offers)-1)] }

func (h *handoff) push(e *entry, from slot) bool {
	n := h.offered.Load()
	if int(n-h.reaped) == len(h.offers) {
		return false
	}
	*h.at(n) = offer{entry: *e, from: from}
	h.offered.Store(n + 1)
	return true
}

// waiting is up to limit unanswered offers that lie in a row.
func (h *handoff) waiting(limit int) []offer {
	first := h.answered.Load()
	rest := h.offers[int(first)&(len(h.offers)-1):]
	return rest[:min(len(rest), limit, int(h.offered.Load()-first))]
}
