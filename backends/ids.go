package backends

import (
	"slices"

	"github.com/weir-lb/weir/internal/packet/flows"
)

// An idAllocator hands out backend ids. A released id is quarantined until no flow can refer to it.
type idAllocator struct {
	next        uint32
	free        []uint32
	quarantined []releasedID // oldest first
}

type releasedID struct {
	id      uint32
	version uint64 // of the first snapshot without it
}

// reclaim frees the ids that the dataplane has forgotten, and returns how many can be taken.
func (p *idAllocator) reclaim(purged uint64) int {
	n := 0
	for ; n < len(p.quarantined) && p.quarantined[n].version <= purged; n++ {
		p.free = append(p.free, p.quarantined[n].id)
	}
	p.quarantined = slices.Delete(p.quarantined, 0, n)
	return len(p.free) + flows.MaxBackends - int(p.next)
}

func (p *idAllocator) take() uint32 {
	if last := len(p.free) - 1; last >= 0 {
		id := p.free[last]
		p.free = p.free[:last]
		return id
	}
	p.next++
	return p.next - 1
}

func (p *idAllocator) release(id uint32, version uint64) {
	p.quarantined = append(p.quarantined, releasedID{id, version})
}
