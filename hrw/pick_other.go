//go:build !amd64

package hrw

type method struct{}

func (s *Set) chooseMethod() method { return method{} }

func (s *Set) pickOne(key uint64) int32 { return s.pickByClass(key) }

func (s *Set) pickAcrossKeys([]uint64, []int32) int { return 0 }

func highest(a, b uint32, s, t []uint32) (hash int32, place uint32) {
	return highestPortable(a, b, s, t)
}
