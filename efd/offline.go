package efd

// A group lists the keys that share one solution. The assembly reads its first two arrays.
type group struct {
	h1h2  [maxGroupKeys]uint32
	value [maxGroupKeys]uint32
	slot  [maxGroupKeys]uint32
	bin   [maxGroupKeys]uint8
	n     uint8
	start uint16 // the index at which the last search began
}

func (g *group) add(h1h2, value, slot uint32, bin uint8) {
	i := g.n
	g.h1h2[i], g.value[i], g.slot[i], g.bin[i] = h1h2, value, slot, bin
	g.n++
}

func (g *group) remove(i int) {
	g.n--
	last := g.n
	g.h1h2[i], g.value[i], g.slot[i], g.bin[i] = g.h1h2[last], g.value[last], g.slot[last], g.bin[last]
}

// hasCollision reports whether a bin has two keys that need different values but that no hash function
// tells apart, in any group.
func (g *group) hasCollision(bin uint8) bool {
	for i := range g.n {
		for j := range i {
			if g.h1h2[i] == g.h1h2[j] && g.value[i] != g.value[j] && g.bin[i] == bin && g.bin[j] == bin {
				return true
			}
		}
	}
	return false
}

// A chunk records where its bins live, and enough counts to plan a move without reading any group.
type chunk struct {
	choices  [chunkWords]uint32
	load     [chunkGroups]uint8  // keys in each group
	occupied [chunkGroups]uint16 // which of each group's links hold keys
	size     [chunkBins]uint8    // keys in each bin
}

func (c *chunk) choice(bin uint8) uint8 { return choiceOf(c.choices[bin/wordBins], bin) }

// currentGroup is the group in which a bin lives.
func (c *chunk) currentGroup(bin uint8) uint8 { return candidates[bin][c.choice(bin)] % chunkGroups }

// choose points an empty bin at another candidate.
func (c *chunk) choose(bin, choice uint8) {
	c.choices[bin/wordBins] ^= uint32(c.choice(bin)^choice) << (bin % wordBins * 2)
}

// resize records that a bin now holds size keys.
func (c *chunk) resize(bin, size uint8) {
	choice := c.choice(bin)
	g, bit := candidates[bin][choice]%chunkGroups, uint16(1)<<(linkRank[bin][choice]%groupBins)
	c.load[g] += size - c.size[bin]
	c.size[bin] = size
	c.occupied[g] |= bit
	if size == 0 {
		c.occupied[g] &^= bit
	}
}

// leastLoaded is the bin's choice with the fewest keys.
func (c *chunk) leastLoaded(bin uint8) uint8 {
	best := ^uint(0)
	for choice, g := range candidates[bin] {
		best = min(best, uint(c.load[g%chunkGroups])*binChoices+uint(choice))
	}
	return uint8(best % binChoices)
}

func (c *chunk) meanLoad() uint8 {
	total := 0
	for _, n := range &c.load {
		total += int(n)
	}
	return uint8((total + chunkGroups/2) / chunkGroups)
}
