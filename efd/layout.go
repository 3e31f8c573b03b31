package efd

import "math/rand/v2"

// internal/gen/efd repeats these sizes.
const (
	chunkGroups  = 64
	chunkBins    = 256
	binChoices   = 4
	wordBins     = 16 // bins whose choices share a header word
	chunkWords   = chunkBins / wordBins
	groupBins    = chunkBins * binChoices / chunkGroups // bins that may choose a given group
	maxGroupKeys = 28
	meanKeys     = 19 // in a group, at capacity
	maxValueBits = 32
)

// A hash is, from the low end: h1 and h2 (16 bits each), the bin (8) and the chunk (24).

func binOf(hash uint64) uint8 { return uint8(hash >> 32) }

func chunkOf(hash, chunks uint64) int { return int((hash >> 40) * chunks >> 24) }

// position is the bit of a lookup table that hash function number index gives to a key.
func position(h1h2 uint32, index uint16) uint16 {
	return (uint16(h1h2) + index*uint16(h1h2>>16)) >> 12
}

// choiceOf extracts a bin's choice from the word that holds it.
func choiceOf(word uint32, bin uint8) uint8 { return uint8(word>>(bin%wordBins*2)) % binChoices }

// A link joins a bin to one of its candidate groups.
type link struct {
	bin, choice uint8
}

// candidates[bin][choice] is a group, groupLinks[group] lists the links that lead to it, and
// linkRank[bin][choice] is a link's place in that list.
var candidates, linkRank, groupLinks = assignCandidates()

// assignCandidates deals the bins out evenly once for each choice, never twice to the same group.
func assignCandidates() (groups, ranks [chunkBins][binChoices]uint8, links [chunkGroups][groupBins]link) {
	const share = chunkBins / chunkGroups
	random := rand.New(rand.NewPCG(1, 2)) //nolint:gosec // a fixed shuffle, not a secret
	for choice := range uint8(binChoices) {
		seats := random.Perm(chunkBins)
		for bin := 0; bin < chunkBins; bin++ {
			for _, earlier := range groups[bin][:choice] {
				if int(earlier) == seats[bin]/share {
					other := random.IntN(chunkBins)
					seats[bin], seats[other] = seats[other], seats[bin]
					bin = -1 // check everything again
					break
				}
			}
		}
		for bin, seat := range seats {
			group, rank := uint8(seat/share), choice*share+uint8(seat%share)
			groups[bin][choice], ranks[bin][choice] = group, rank
			links[group][rank] = link{uint8(bin), choice}
		}
	}
	return groups, ranks, links
}
