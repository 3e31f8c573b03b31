package flows

import (
	"math/bits"
	"sync/atomic"
)

// marks is a Bloom filter of the flows of one class that sent a packet during one period. Each
// period has its own seed, so an idle flow is unlikely to hide behind busy ones twice.
type marks struct {
	words []uint64
	seed  uint64 // odd
}

// locate keeps a flow's three bits in one word, so that a mark costs one cache line.
func (m *marks) locate(hash uint64) (*uint64, uint64) {
	word, rest := bits.Mul64(hash*m.seed, uint64(len(m.words)))
	return &m.words[word], 1<<(rest>>58) | 1<<(rest>>52&63) | 1<<(rest>>46&63)
}

// mark reads first, so that lcores go on sharing the line of a flow that is marked already.
func (m *marks) mark(hash uint64) {
	if word, set := m.locate(hash); set&^atomic.LoadUint64(word) != 0 {
		atomic.OrUint64(word, set)
	}
}

func (m *marks) has(hash uint64) bool {
	word, set := m.locate(hash)
	return set&^atomic.LoadUint64(word) == 0
}

// activity is the filters that lcores mark. The writer replaces it whenever a period ends.
type activity struct {
	epoch uint64
	marks [Classes]marks
}

// markWords sizes a filter. With every flow of a full table busy, one idle flow in 13 looks busy too.
// Few closed flows are busy at any time.
func markWords(c Class, capacity int) int {
	if c == ClosedTCP {
		return capacity/50 + 512
	}
	return capacity*9/100 + 512
}
