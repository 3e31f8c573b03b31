package backends

import (
	"slices"

	"github.com/weir-lb/weir/internal/packet/flows"
)

// ids hands out backend ids. A released one rests until nothing can refer to it any more.
type ids struct {
	next    uint32
	free    []uint32
	resting []restingID // oldest first
}

type restingID struct {
	id      uint32
	version uint64 // of the first snapshot without it
}

// reclaim frees the ids that the dataplane has forgotten, and returns how many can be taken.
func (p *ids) reclaim(purged uint64) int {
	n := 0
	for ; n < len(p.resting) && p.resting[n].version <= purged; n++ {
		p.free = append(p.free, p.resting[n].id)
	}
	p.resting = slices.Delete(p.resting, 0, n)
	return len(p.free) + flows.MaxBackends - int(p.next)
}

func (p *ids) take() uint32 {
	if last := len(p.free) - 1; last >= 0 {
		id := p.free[last]
		p.free = p.free[:last]
		return id
	}
	p.next++
	return p.next - 1
}

func (p *ids) release(id uint32, version uint64) {
	p.resting = append(p.resting, restingID{id, version})
}
