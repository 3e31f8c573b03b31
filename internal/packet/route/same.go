package route

import (
	"math"

	"github.com/weir-lb/weir/internal/packet/wire"
)

// A Range is a run of addresses of one family. The zero value is empty.
type Range struct {
	// first and end are the high halves of keys. In IPv6 the range lies strictly between them.
	first, end uint64
	is4        bool
}

func wireKey(a wire.Addr) addrKey {
	if a.Is4() {
		return addrKey{hi: a.Lo << 32}
	}
	return addrKey{a.Hi, a.Lo}
}

// Contains reports whether a is in the range.
func (r *Range) Contains(a wire.Addr) bool {
	if a.Is4() {
		return r.is4 && a.Lo<<32-r.first < r.end-r.first
	}
	return !r.is4 && a.Hi > r.first && a.Hi < r.end
}

// SameGateway is a range near dst whose clients all take dst's gateway. It is empty unless that is
// certain: the route has one gateway, and the kernel is not asked for each client.
func (t *Table) SameGateway(dst wire.Addr) Range {
	ranges := &t.v6
	if dst.Is4() {
		ranges = &t.v4
	}
	i := ranges.after(wireKey(dst))
	if t.clients != nil || i == 0 {
		return Range{}
	}
	if e := ranges.entries[i-1]; e == nil || len(e.paths) != 1 || !e.paths[0].gateway.IsValid() {
		return Range{}
	}
	r := Range{ranges.starts[i-1].hi, math.MaxUint64, dst.Is4()}
	if i < len(ranges.starts) {
		r.end = ranges.starts[i].hi
	}
	return r
}
