package route

import (
	"net/netip"

	"github.com/weir-lb/weir/hrw"
)

// Buckets spreads flows over a route's paths in one step: each bucket has the index of a path.
// They are filled by weighted HRW, so the loss of a gateway moves only its own flows.
type Buckets [1 << 13]uint16

// Buckets returns the number of paths to dst, and if there are several, their buckets. It may allocate.
func (t *Table) Buckets(dst netip.Addr) (*Buckets, int) {
	e := t.find(dst)
	if e == nil {
		return nil, 0
	}
	if e.ecmp != nil && e.buckets.Load() == nil {
		e.buckets.Store(newBuckets(e.ecmp))
	}
	return e.buckets.Load(), len(e.paths)
}

func newBuckets(ecmp *hrw.Set) *Buckets {
	var (
		b     Buckets
		keys  [256]uint64
		picks [len(keys)]int32
	)
	for first := 0; first < len(b); first += len(keys) {
		for i := range keys {
			keys[i] = uint64(first + i)
		}
		ecmp.PickBulk(keys[:], picks[:])
		for i, pick := range picks {
			b[first+i] = uint16(pick)
		}
	}
	return &b
}
