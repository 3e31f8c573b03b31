package efd

import "math/bits"

const (
	// cheapLoad is the size up to which a group is solved faster than it is rebalanced.
	cheapLoad = 16
	// The slack is how far a group may exceed its chunk's mean load. A small edit gets more, because
	// each move gives it another group to solve.
	smallEditSlack = 2
	largeEditSlack = 1
	// overflow is the cost of a load that no group can hold.
	overflow = 1 << 26
)

// cost is the relative time to solve a group of each size.
var cost = func() (c [256]int32) {
	work := 1.0
	for n := range c {
		c[n] = overflow
		if n <= maxGroupKeys {
			c[n] = int32(work)
			work *= 1.7
		}
	}
	return c
}()

// A plan is one or two moves. The last is made first, to clear the way.
type plan struct {
	moves [2]link
	n     int
	gain  int32
}

// balance moves bins out of the changed groups that are well above the chunk's mean.
func (e *edit) balance() {
	var limit uint8
	for todo := e.dirty; todo != 0; todo &= todo - 1 {
		g := lowest(todo)
		if e.chunk.load[g] <= cheapLoad {
			continue
		}
		if limit == 0 {
			limit = e.limit()
		}
		for e.chunk.load[g] > limit {
			if !e.apply(e.chunk.planMoves(g, limit)) {
				break
			}
		}
	}
}

func (e *edit) limit() uint8 {
	slack := uint8(smallEditSlack)
	if bits.OnesCount64(e.dirty) > chunkGroups/2 {
		slack = largeEditSlack
	}
	return max(cheapLoad, e.chunk.meanLoad()+slack)
}

func (e *edit) apply(p plan) bool {
	for i := p.n - 1; i >= 0; i-- {
		e.move(p.moves[i])
	}
	return p.n > 0
}

// planMoves finds the moves out of g that save the most solving time. It looks two moves deep,
// unless one move is enough and takes no other group over limit.
func (c *chunk) planMoves(g, limit uint8) plan {
	best := c.bestMove(g, c.load[g])
	if m := best.moves[0]; best.n > 0 && c.load[candidates[m.bin][m.choice]]+c.size[m.bin] <= limit {
		return best
	}
	for set := c.occupied[g]; set != 0; set &= set - 1 {
		from := groupLinks[g][bits.TrailingZeros16(set)%groupBins]
		size := c.size[from.bin]
		relief := cost[c.load[g]] - cost[c.load[g]-size]
		for step := uint8(1); step < binChoices && relief > best.gain; step++ {
			first := link{from.bin, (from.choice + step) % binChoices}
			via := candidates[first.bin][first.choice]
			second := c.bestMove(via, c.load[via]+size)
			gain := relief + cost[c.load[via]] - cost[c.load[via]+size] + second.gain
			// A move back into g was priced at g's old load, so it too has room when it is made.
			if second.n > 0 && gain > best.gain {
				best = plan{moves: [2]link{first, second.moves[0]}, n: 2, gain: gain}
			}
		}
	}
	return best
}

// bestMove plans the single move out of g that saves the most, supposing that g held load keys.
func (c *chunk) bestMove(g, load uint8) plan {
	var best int64 // the gain in the high bits and the link in the low, so that max needs no branch
	for set := c.occupied[g]; set != 0; set &= set - 1 {
		from := groupLinks[g][bits.TrailingZeros16(set)%groupBins]
		size := c.size[from.bin]
		relief := cost[load] - cost[load-size]
		for step := uint8(1); step < binChoices; step++ {
			choice := (from.choice + step) % binChoices
			there := c.load[candidates[from.bin][choice]%chunkGroups]
			gain := relief + cost[there] - cost[there+size]
			best = max(best, int64(gain)<<16|int64(from.bin)<<8|int64(choice))
		}
	}
	if best>>16 == 0 {
		return plan{}
	}
	return plan{moves: [2]link{{uint8(best >> 8), uint8(best)}}, n: 1, gain: int32(best >> 16)}
}

// isolate moves bin to the given choice and clears the other bins out of that group, as far as
// they fit elsewhere within limit. Keys whose hashes nearly collide can be told apart only in a
// small group.
func (e *edit) isolate(to link, limit uint8) {
	c, g := e.chunk, candidates[to.bin][to.choice]
	for set := c.occupied[g]; set != 0; set &= set - 1 {
		bin := groupLinks[g][bits.TrailingZeros16(set)%groupBins].bin
		if bin != to.bin {
			e.moveWithin(link{bin, c.leastLoadedOther(bin)}, limit)
		}
	}
	e.moveWithin(to, maxGroupKeys)
}

func (e *edit) moveWithin(to link, limit uint8) {
	c := e.chunk
	if g := candidates[to.bin][to.choice]; g != c.currentGroup(to.bin) && c.load[g]+c.size[to.bin] <= limit {
		e.move(to)
	}
}

// leastLoadedOther is the choice with the fewest keys among those where the bin does not live.
func (c *chunk) leastLoadedOther(bin uint8) uint8 {
	now := c.choice(bin)
	best := (now + 1) % binChoices
	for choice, g := range candidates[bin] {
		if uint8(choice) != now && c.load[g] < c.load[candidates[bin][best]] {
			best = uint8(choice)
		}
	}
	return best
}
