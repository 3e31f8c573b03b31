//go:build !amd64

package hrw

func (s *Set) pickAcrossKeys([]uint64, []int32) int { return 0 }

func highest(a, b uint32, s, t []uint32) (hash int32, place uint32) {
	return highestPortable(a, b, s, t)
}
