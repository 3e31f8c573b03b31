package baseline

import (
	"slices"

	"github.com/weir-lb/weir/hrw"
)

// Table sizes are prime, so that any step visits every slot.
const (
	smallTable = 65537
	largeTable = 655373
)

// newMaglevs picks a table that leaves the average node 100 slots or more.
func newMaglevs(before, after []hrw.Node) (Picker, Picker) {
	size := uint64(smallTable)
	if 100*max(len(before), len(after)) > smallTable {
		size = largeTable
	}
	return newMaglev(before, size), newMaglev(after, size)
}

// newMaglev lets the nodes take turns, as often as their weights allow, to claim the next free slot
// in their own permutation of the table.
func newMaglev(nodes []hrw.Node, size uint64) Picker {
	type walker struct {
		slot, step   uint64
		rate, credit float64
	}
	heaviest := slices.MaxFunc(nodes, byWeight).Weight
	walkers := make([]walker, len(nodes))
	for i, n := range nodes {
		hash := nameHash(n)
		walkers[i] = walker{slot: hash % size, step: mix(hash)%(size-1) + 1, rate: n.Weight / heaviest}
	}
	table := slices.Repeat([]int32{-1}, int(size))
	for free := size; free > 0; {
		for i := 0; i < len(walkers) && free > 0; i++ {
			w := &walkers[i]
			if w.credit += w.rate; w.credit < 1 {
				continue
			}
			for table[w.slot] >= 0 {
				w.slot = (w.slot + w.step) % size
			}
			table[w.slot] = int32(i)
			w.credit--
			free--
		}
	}
	return byHash(func(hash uint64) int { return int(table[hash%size]) })
}
