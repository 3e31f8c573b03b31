package route

import (
	"encoding/binary"
	"math"
	"math/bits"
	"net/netip"
)

// addrKey is an address as an integer. IPv4 takes the top 32 bits, so prefixes work alike in both families.
type addrKey struct{ hi, lo uint64 }

func keyOf(addr netip.Addr) addrKey {
	if addr.Is4() {
		b := addr.As4()
		return addrKey{hi: uint64(binary.BigEndian.Uint32(b[:])) << 32}
	}
	b := addr.As16()
	return addrKey{binary.BigEndian.Uint64(b[:8]), binary.BigEndian.Uint64(b[8:])}
}

func (n addrKey) less(m addrKey) bool { return n.hi < m.hi || n.hi == m.hi && n.lo < m.lo }

// prefixEnd returns the first key past the prefix, or false if the prefix reaches the end.
func prefixEnd(p netip.Prefix) (addrKey, bool) {
	n := keyOf(p.Addr())
	n.hi |= math.MaxUint64 >> p.Bits()
	n.lo |= math.MaxUint64 >> max(p.Bits()-64, 0)
	lo, carry := bits.Add64(n.lo, 1, 0)
	hi, carry := bits.Add64(n.hi, 0, carry)
	return addrKey{hi, lo}, carry == 0
}

// A rangeTable divides an address space into ranges that each have one longest matching prefix.
// That makes longest-prefix match a binary search.
type rangeTable struct {
	starts  []addrKey
	entries []*fibEntry
}

// after is the index of the first range that starts above n.
func (r *rangeTable) after(n addrKey) int {
	low, high := 0, len(r.starts)
	for low < high {
		if mid := int(uint(low+high) / 2); n.less(r.starts[mid]) {
			high = mid
		} else {
			low = mid + 1
		}
	}
	return low
}

func (r *rangeTable) find(n addrKey) *fibEntry {
	if i := r.after(n); i > 0 {
		return r.entries[i-1]
	}
	return nil
}

// newRangeTable takes distinct masked prefixes of one family, sorted by address and then length.
func newRangeTable(sorted []*fibEntry) (r rangeTable) {
	open := []*fibEntry{nil} // the prefixes around the current address, outermost first
	closeInnermost := func() {
		end, ok := prefixEnd(open[len(open)-1].prefix)
		open = open[:len(open)-1]
		if ok {
			r.startRange(end, open[len(open)-1])
		}
	}
	for _, e := range sorted {
		for len(open) > 1 && !open[len(open)-1].prefix.Contains(e.prefix.Addr()) {
			closeInnermost()
		}
		r.startRange(keyOf(e.prefix.Addr()), e)
		open = append(open, e)
	}
	for len(open) > 1 {
		closeInnermost()
	}
	return r
}

func (r *rangeTable) startRange(start addrKey, e *fibEntry) {
	if last := len(r.starts) - 1; last >= 0 && r.starts[last] == start {
		r.entries[last] = e
		return
	}
	r.starts, r.entries = append(r.starts, start), append(r.entries, e)
}
