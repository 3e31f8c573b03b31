//go:build !amd64

package hrw

func everyMethod(s *Set) []*Set { return []*Set{s} }
