package route

import (
	"encoding/binary"
	"math"
	"math/bits"
	"net/netip"
)

// number is an address as an integer. IPv4 takes the top 32 bits, so prefixes work alike in both families.
type number struct{ hi, lo uint64 }

func numberOf(addr netip.Addr) number {
	if addr.Is4() {
		b := addr.As4()
		return number{hi: uint64(binary.BigEndian.Uint32(b[:])) << 32}
	}
	b := addr.As16()
	return number{binary.BigEndian.Uint64(b[:8]), binary.BigEndian.Uint64(b[8:])}
}

func (n number) less(m number) bool { return n.hi < m.hi || n.hi == m.hi && n.lo < m.lo }

// after returns the first number past the prefix, or false if the prefix reaches the end.
func after(p netip.Prefix) (number, bool) {
	n := numberOf(p.Addr())
	n.hi |= math.MaxUint64 >> p.Bits()
	n.lo |= math.MaxUint64 >> max(p.Bits()-64, 0)
	lo, carry := bits.Add64(n.lo, 1, 0)
	hi, carry := bits.Add64(n.hi, 0, carry)
	return number{hi, lo}, carry == 0
}

// spans cuts an address space into runs that share a longest prefix, which makes the match a binary search.
type spans struct {
	starts  []number
	choices []*choice
}

func (s *spans) find(n number) *choice {
	low, high := 0, len(s.starts)
	for low < high {
		if mid := int(uint(low+high) / 2); n.less(s.starts[mid]) {
			high = mid
		} else {
			low = mid + 1
		}
	}
	if low == 0 {
		return nil
	}
	return s.choices[low-1]
}

// flatten takes distinct masked prefixes of one family, sorted by address and then length.
func flatten(sorted []*choice) (s spans) {
	open := []*choice{nil} // the prefixes around the current address, outermost first
	closeInnermost := func() {
		end, ok := after(open[len(open)-1].prefix)
		open = open[:len(open)-1]
		if ok {
			s.begin(end, open[len(open)-1])
		}
	}
	for _, c := range sorted {
		for len(open) > 1 && !open[len(open)-1].prefix.Contains(c.prefix.Addr()) {
			closeInnermost()
		}
		s.begin(numberOf(c.prefix.Addr()), c)
		open = append(open, c)
	}
	for len(open) > 1 {
		closeInnermost()
	}
	return s
}

func (s *spans) begin(start number, c *choice) {
	if last := len(s.starts) - 1; last >= 0 && s.starts[last] == start {
		s.choices[last] = c
		return
	}
	s.starts, s.choices = append(s.starts, start), append(s.choices, c)
}
