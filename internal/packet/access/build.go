package access

import (
	"cmp"
	"math"
	"net/netip"
	"slices"

	"github.com/weir-lb/weir/internal/packet/wire"
)

const (
	// An index has up to slotsPerFlip slots for each flip. maxSlots keeps its groups within 512 KiB.
	slotsPerFlip = 64
	maxSlots     = 1 << 20
	// maxSearch is the most flips that a lookup compares one by one.
	maxSearch = 8
)

// New builds the list for clients of one IP version. The longest matching prefix decides, and deny
// wins a tie. A client that matches none is admitted only if allow is empty.
func New(allow, deny []netip.Prefix, is4 bool) *List {
	l := &List{flips: flatten(sortedRules(allow, deny, is4))}
	l.root = l.newIndex(0, len(l.flips), is4)
	return l
}

// A rule is a prefix as its first and last address.
type rule struct {
	first, last wire.Addr
	bits        int
	deny        bool
}

func newRule(p netip.Prefix, deny bool) rule {
	first, host := wire.AddrOf(p.Addr()), p.Addr().BitLen()-p.Bits()
	return rule{first, wire.Addr{Hi: first.Hi | (1<<max(host-64, 0) - 1), Lo: first.Lo | (1<<host - 1)}, p.Bits(), deny}
}

// sortedRules starts with the rule for every address, and puts each rule behind those that it overrules.
func sortedRules(allow, deny []netip.Prefix, is4 bool) []rule {
	everyone := netip.IPv6Unspecified()
	if is4 {
		everyone = netip.IPv4Unspecified()
	}
	rules := append(make([]rule, 0, 1+len(allow)+len(deny)), newRule(netip.PrefixFrom(everyone, 0), len(allow) > 0))
	for i, p := range slices.Concat(allow, deny) {
		if p.Addr().Is4() == is4 {
			rules = append(rules, newRule(p, i >= len(allow)))
		}
	}
	slices.SortFunc(rules[1:], func(a, b rule) int {
		order := cmp.Or(cmp.Compare(a.first.Hi, b.first.Hi), cmp.Compare(a.first.Lo, b.first.Lo), a.bits-b.bits)
		switch {
		case order != 0 || a.deny == b.deny:
			return order
		case a.deny:
			return 1
		}
		return -1
	})
	return rules
}

// flatten turns nested rules into flips.
func flatten(rules []rule) (flips []wire.Addr) {
	set := func(from wire.Addr, deny bool) {
		switch n := len(flips); {
		case deny == (n%2 == 1):
		case n > 0 && flips[n-1] == from:
			flips = flips[:n-1]
		default:
			flips = append(flips, from)
		}
	}
	var open []rule
	closeRule := func() {
		last := open[len(open)-1].last
		if open = open[:len(open)-1]; last != rules[0].last {
			if last.Lo++; last.Lo == 0 {
				last.Hi++
			}
			set(last, open[len(open)-1].deny)
		}
	}
	for _, r := range rules {
		for len(open) > 0 && less(open[len(open)-1].last, r.first) {
			closeRule()
		}
		set(r.first, r.deny)
		open = append(open, r)
	}
	for len(open) > 0 {
		closeRule()
	}
	return flips
}

// newIndex covers flips[from:to].
func (l *List) newIndex(from, to int, lowHalf bool) index {
	x := index{lowHalf: lowHalf}
	if from < to {
		x.fit(l.flips[from], l.flips[to-1], min(slotsPerFlip*uint64(to-from), maxSlots))
	}
	x.groups = make([]group, (x.last-x.first)/64+1)
	x.ranks = make([]uint32, len(x.groups))
	for slot := range x.last - x.first + 1 {
		if slot%64 == 0 {
			x.ranks[slot/64] = uint32(len(x.mixed))
		}
		if from < to && l.flips[from] == x.start(slot, l.flips[from]) {
			from++ // it is at the slot's edge, not inside
		}
		end := from
		for end < to && x.slot(l.flips[end]) == slot {
			end++
		}
		g := &x.groups[slot/64]
		g.denied |= uint64(from%2) << (slot % 64)
		if end > from {
			g.mixed |= 1 << (slot % 64)
			x.markOdd(slot, l.flips[from:end])
			x.mixed, from = append(x.mixed, l.newSpan(from, end)), end
		}
	}
	return x
}

// markOdd fills the filter for a mixed slot. The verdict differs from each first flip of a pair up to the second.
func (x *index) markOdd(slot uint64, flips []wire.Addr) {
	g := &x.groups[slot/64]
	for i := 0; i < len(flips); i += 2 {
		last := uint64(63)
		if i+1 < len(flips) {
			last = x.cell(flips[i+1])
		}
		for cell := x.cell(flips[i]); cell <= last; cell++ {
			first, second := oddBits(slot, cell)
			g.odd[0], g.odd[1] = g.odd[0]|first, g.odd[1]|second
		}
	}
}

// fit chooses the smallest slots that reach from low to high, with a spare one at each end for all that lies beyond.
func (x *index) fit(low, high wire.Addr, slots uint64) {
	for x.half(high)>>x.shift-x.half(low)>>x.shift > slots {
		x.shift++
	}
	x.first, x.last = max(x.half(low)>>x.shift, 1)-1, min(x.half(high)>>x.shift, math.MaxUint64>>x.shift-1)+1
}

// start is a slot's first address. An index of the low half takes the high one from near.
func (x *index) start(slot uint64, near wire.Addr) wire.Addr {
	half := (x.first + slot) << x.shift
	if x.lowHalf {
		return wire.Addr{Hi: near.Hi, Lo: half}
	}
	return wire.Addr{Hi: half}
}

func (l *List) newSpan(from, to int) span {
	if to-from <= maxSearch {
		return span{uint32(from), uint32(to), 0}
	}
	inner := l.newIndex(from, to, l.flips[from].Hi == l.flips[to-1].Hi)
	l.inner = append(l.inner, inner)
	return span{uint32(from), uint32(to), uint32(len(l.inner))}
}
