package flows

import (
	"sync/atomic"

	"golang.org/x/sys/cpu"
)

// An insertRequest asks the writer to store a flow.
type insertRequest struct {
	entry
	from   slot
	answer answer
}

// An answer is what the writer did with a request.
type answer uint8

const (
	tryAgain answer = iota
	stored
	// refused flows found no room, and are in the writer's overflow tables.
	refused
)

// A requestRing carries requests from one lcore to the writer, and the answers back.
type requestRing struct {
	requests []insertRequest // a power of two
	_        cpu.CacheLinePad
	pushed   atomic.Uint32
	reaped   uint32 // the lcore's own
	_        cpu.CacheLinePad
	answered atomic.Uint32
	_        cpu.CacheLinePad
}

func (h *requestRing) at(n uint32) *insertRequest { return &h.requests[int(n)&(len(h.requests)-1)] }

func (h *requestRing) push(e *entry, from slot) bool {
	n := h.pushed.Load()
	if int(n-h.reaped) == len(h.requests) {
		return false
	}
	*h.at(n) = insertRequest{entry: *e, from: from}
	h.pushed.Store(n + 1)
	return true
}

// waiting is up to limit unanswered requests that lie in a row.
func (h *requestRing) waiting(limit int) []insertRequest {
	first := h.answered.Load()
	rest := h.requests[int(first)&(len(h.requests)-1):]
	return rest[:min(len(rest), limit, int(h.pushed.Load()-first))]
}
