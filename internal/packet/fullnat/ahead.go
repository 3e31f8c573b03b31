package fullnat

import (
	"unsafe"

	"github.com/weir-lb/weir/internal/packet/flows"
)

// A lookahead is for the entries that a full worker will evict next. Loading their buckets all at once would
// stall the lcore, so each TryOpen starts a few of those loads.
type lookahead struct {
	// hashes is for the n entries from first on.
	first, n uint32
	hashes   [flows.BurstSize][2]uint64
	// hints has addresses to load: an entry's two buckets, and the entry n further on. next takes them in turn.
	hints [flows.BurstSize][3]uintptr
	next  uint32
}

func (w *Worker) lookAhead(n uint32) {
	a, t := &w.ahead, w.Table
	a.first, a.n, a.next = w.hand, min(n, w.end-w.hand), 0
	entries := t.entries[a.first:][:a.n]
	for i := range entries {
		e, hints := &entries[i], &a.hints[i]
		client, server := t.Hash(&e.keys[Client]), t.Hash(&e.keys[Server])
		a.hashes[i][Client], a.hashes[i][Server] = client, server
		hints[0], hints[1] = uintptr(unsafe.Pointer(t.bucket(client))), uintptr(unsafe.Pointer(t.bucket(server)))
		hints[2] = uintptr(unsafe.Pointer(e)) + uintptr(n)*unsafe.Sizeof(*e)
	}
}

// hashesOf is the hashes of an entry's keys.
func (w *Worker) hashesOf(slot uint32) (client, server uint64) {
	if a := &w.ahead; slot-a.first < a.n {
		return a.hashes[slot-a.first][Client], a.hashes[slot-a.first][Server]
	}
	return w.Hash(&w.entries[slot].keys[Client]), w.Hash(&w.entries[slot].keys[Server])
}

// forget must be called when a slot gets new keys.
func (a *lookahead) forget(slot uint32) {
	if slot-a.first < a.n {
		a.n = 0
	}
}

func (a *lookahead) hint() *[3]uintptr {
	a.next++
	return &a.hints[(a.next-1)%flows.BurstSize]
}
