// Package access decides which clients a service admits.
//
// The prefixes are flattened into flips: the sorted addresses at which the verdict changes. An index
// cuts the span of the flips into equal slots, and has the verdict of each slot without a flip
// inside. In the other slots, a filter finds most clients that are clear of the flips. So most
// lookups read one cache line. The rest search their slot's few flips, and a crowded slot has an
// index of its own.
package access

import (
	"math/bits"

	"github.com/weir-lb/weir/internal/packet/flows"
	"github.com/weir-lb/weir/internal/packet/wire"
)

// A List is the allow and deny lists of a service, for one IP version. It is immutable.
type List struct {
	root  index
	inner []index
	// An address is denied if an odd number of flips are at or below it.
	flips []wire.Addr
}

// An index covers some flips by one half of the address.
type index struct {
	lowHalf bool
	// The slots are the values of half>>shift from first to last. Those beyond count as the nearest.
	shift       uint8
	first, last uint64
	groups      []group
	// mixed has the slots with a flip inside, and ranks the number of those before each group.
	mixed []span
	ranks []uint32
}

// A group has a bit for each of 64 slots.
type group struct {
	// denied is the verdict at a slot's first address.
	mixed, denied uint64
	// A slot has 64 cells. odd is a Bloom filter of the cells with any other verdict than that.
	odd [2]uint64
}

// oddBits are the two bits of a cell in its group's filter.
func oddBits(slot, cell uint64) (uint64, uint64) { return 1 << (cell % 64), 1 << ((cell + slot) % 64) }

// A span is the flips inside a slot. If inner is not 0, that index, counted from 1, covers them.
type span struct{ from, to, inner uint32 }

func (x *index) half(a wire.Addr) uint64 {
	if x.lowHalf {
		return a.Lo
	}
	return a.Hi
}

func (x *index) slot(a wire.Addr) uint64 {
	return min(max(x.half(a)>>(x.shift%64), x.first), x.last) - x.first
}

// cell is the part of its slot that an address is in. A slot of under 64 addresses has fewer cells.
func (x *index) cell(a wire.Addr) uint64 { return x.half(a) >> ((max(x.shift, 6) - 6) % 64) % 64 }

// span is that of a mixed slot.
func (x *index) span(slot uint64) *span {
	return &x.mixed[int(x.ranks[slot/64])+bits.OnesCount64(x.groups[slot/64].mixed&(1<<(slot%64)-1))]
}

func less(a, b wire.Addr) bool { return a.Hi < b.Hi || a.Hi == b.Hi && a.Lo < b.Lo }

// Denies reports whether a client of the list's IP version is refused.
func (l *List) Denies(client wire.Addr) bool {
	for x := &l.root; ; {
		slot := x.slot(client)
		g, bit := x.groups[slot/64], uint64(1)<<(slot%64)
		if g.mixed&bit == 0 {
			return g.denied&bit != 0
		}
		s := *x.span(slot)
		// An inner index may look at one half only, so it must not see a client outside its flips.
		if !less(client, l.flips[s.to-1]) {
			return s.to%2 == 1
		}
		if s.inner != 0 && !less(client, l.flips[s.from]) {
			x = &l.inner[s.inner-1]
			continue
		}
		for !less(client, l.flips[s.from]) {
			s.from++
		}
		return s.from%2 == 1
	}
}

// Denied is Denies for up to 64 clients, with a bit for each.
func (l *List) Denied(keys []flows.Key) (denied uint64) {
	x := &l.root
	var unsure uint64
	for rest := x.notable(keys); rest != 0; rest &= rest - 1 {
		i := bits.TrailingZeros64(rest) % 64
		slot := x.slot(keys[i].Client)
		g := &x.groups[slot/64]
		first, second := oddBits(slot, x.cell(keys[i].Client))
		if g.odd[0]&first != 0 && g.odd[1]&second != 0 && g.mixed>>(slot%64)&1 != 0 {
			unsure |= 1 << i
		} else {
			denied |= g.denied >> (slot % 64) & 1 << i
		}
	}
	if unsure != 0 {
		denied |= l.deniedAmong(keys, unsure)
	}
	return denied
}

// notable has a bit for each client whose slot is mixed or denied. No branch depends on a group,
// so the cache misses of a burst overlap.
func (x *index) notable(keys []flows.Key) (found uint64) {
	lowHalf, shift, first, last, groups := x.lowHalf, x.shift%64, x.first, x.last-x.first, x.groups
	for i := len(keys) - 1; i >= 0; i-- {
		half := keys[i].Client.Lo
		if !lowHalf {
			half = keys[i].Client.Hi
		}
		slot := half>>shift - first
		if slot > last {
			slot = last
			if half>>shift < first {
				slot = 0
			}
		}
		g := &groups[slot/64]
		if found *= 2; (g.mixed|g.denied)>>(slot%64)&1 != 0 {
			found++
		}
	}
	return found
}

// deniedAmong judges clients in mixed slots. Each needs its span and then its flips, so it
// loads those in one pass each, for all clients together.
func (l *List) deniedAmong(keys []flows.Key, mixed uint64) (denied uint64) {
	var from [flows.BurstSize]uint32
	for rest := mixed; rest != 0; rest &= rest - 1 {
		i := bits.TrailingZeros64(rest)
		from[i] = l.root.span(l.root.slot(keys[i].Client)).from
	}
	var below uint64 // the clients before their slot's first flip
	for rest := mixed; rest != 0; rest &= rest - 1 {
		i := bits.TrailingZeros64(rest)
		client, flip := keys[i].Client, l.flips[from[i]]
		_, borrow := bits.Sub64(client.Lo, flip.Lo, 0)
		_, borrow = bits.Sub64(client.Hi, flip.Hi, borrow)
		below, denied = below|borrow<<i, denied|borrow&uint64(from[i])<<i
	}
	for rest := mixed &^ below; rest != 0; rest &= rest - 1 {
		if i := bits.TrailingZeros64(rest); l.Denies(keys[i].Client) {
			denied |= 1 << i
		}
	}
	return denied
}
