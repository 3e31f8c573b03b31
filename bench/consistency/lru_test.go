package consistency

import (
	"container/list"
	"testing"
	"unsafe"

	"github.com/weir-lb/weir/internal/packet/flows"
)

const (
	// bytesPerFlow is the limit on all of weir's tables together, for each flow of capacity.
	bytesPerFlow = 96
	// lruEntryBytes is what a compact table would spend, not what this model does: weir's key, and
	// four bytes each for the backend, two list links and a slot in a hash index with no spare room.
	lruEntryBytes = int(unsafe.Sizeof(flows.Key{})) + 4*4
	lruEntries    = capacity * bytesPerFlow / lruEntryBytes
)

// An lru stores every flow that it sees, and evicts the least recently used.
type lru struct {
	size   int
	order  list.List // of *lruEntry, newest first
	byFlow map[uint32]*list.Element
}

type lruEntry struct {
	flow    uint32
	backend uint8
}

func newLRU(size int) *lru { return &lru{size: size, byFlow: make(map[uint32]*list.Element, size)} }

// place returns the flow's stored backend, or else stores and returns fresh.
func (t *lru) place(flow uint32, fresh uint8) uint8 {
	e, ok := t.byFlow[flow]
	if !ok {
		if len(t.byFlow) == t.size {
			t.remove(t.order.Back().Value.(*lruEntry).flow)
		}
		e = t.order.PushFront(&lruEntry{flow, fresh})
		t.byFlow[flow] = e
	}
	t.order.MoveToFront(e)
	return e.Value.(*lruEntry).backend
}

func (t *lru) remove(flow uint32) {
	t.order.Remove(t.byFlow[flow])
	delete(t.byFlow, flow)
}

func TestLRUEvictsTheLeastRecentlyUsed(t *testing.T) {
	table := newLRU(2)
	for i, c := range []struct {
		flow        uint32
		fresh, want uint8
	}{{1, 1, 1}, {2, 2, 2}, {1, 9, 1}, {3, 3, 3}, {1, 9, 1}, {2, 9, 9}} {
		if got := table.place(c.flow, c.fresh); got != c.want {
			t.Errorf("packet %d went to backend %d, want %d", i, got, c.want)
		}
	}
}
