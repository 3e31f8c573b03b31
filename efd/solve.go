package efd

const (
	indexes = 1 << 16
	// startStride starts each search of a group far from the last one, so that the new solution is
	// independent of a deleted key. It is a multiple of the widest SIMD step.
	startStride = 0x9e30
)

// A solution is the online form of a group: a hash index and a lookup table for each value bit.
type solution struct {
	index [maxValueBits]uint16
	table [maxValueBits]uint16
}

func (s *solution) value(h1h2 uint32) (v uint32) {
	for bit := maxValueBits - 1; bit >= 0; bit-- {
		v = v<<1 | uint32(s.table[bit])>>position(h1h2, s.index[bit])&1
	}
	return v
}

type solver struct {
	mask uint32 // the value bits in use
	// blank is what a search starts from. Its tables are random, so that unused positions favour no value.
	blank solution
}

func newSolver(valueBits int) solver {
	s := solver{mask: ^uint32(0) >> (maxValueBits - valueBits)}
	for bit := range valueBits {
		s.blank.table[bit] = uint16(mix64(uint64(bit)))
	}
	return s
}

// solve finds a fresh solution for the whole of g, if there is one.
func (s *solver) solve(g *group, out *solution) bool {
	out.index = s.blank.index
	return s.complete(g, s.mask, out)
}

// solveIncremental is solve, but keeps those of the old indexes that still fit: two in three, after one insert.
func (s *solver) solveIncremental(g *group, old, out *solution) bool {
	out.index = old.index
	fill(g, out)
	return s.complete(g, wrongBits(g, out)&s.mask, out)
}

// complete finds indexes for the bits in need, and then makes all the tables.
func (s *solver) complete(g *group, need uint32, out *solution) bool {
	g.start += startStride
	if search(g, need, out) != 0 {
		return false
	}
	out.table = s.blank.table
	fill(g, out)
	return true
}

// searchPortable gives each bit in need the first index from g.start at which no two keys that
// share a position disagree. It returns the bits that have none.
func searchPortable(g *group, need uint32, out *solution) uint32 {
	var positions [maxGroupKeys]uint8
	var last [16]uint32
	keys := g.h1h2[:g.n]
	for tried := 0; tried < indexes && need != 0; tried++ {
		index := g.start + uint16(tried)
		for i, h := range keys {
			p := position(h, index)
			positions[i], last[p] = uint8(p), g.value[i]
		}
		var conflicts uint32
		for i := range keys {
			conflicts |= last[positions[i]%16] ^ g.value[i]
		}
		for solved := uint64(need &^ conflicts); solved != 0; solved &= solved - 1 {
			out.index[lowest(solved)] = index
		}
		need &= conflicts
	}
	return need
}

// fillPortable writes every key's bits into the lookup tables.
func fillPortable(g *group, out *solution) {
	for bit, index := range &out.index {
		table := out.table[bit]
		for i, h := range g.h1h2[:g.n] {
			p := position(h, index)
			table = table&^(1<<p) | uint16(g.value[i]>>bit&1)<<p
		}
		out.table[bit] = table
	}
}

// wrongBitsPortable is the bits that s gets wrong for some key.
func wrongBitsPortable(g *group, s *solution) (wrong uint32) {
	for i, h := range g.h1h2[:g.n] {
		wrong |= s.value(h) ^ g.value[i]
	}
	return wrong
}
