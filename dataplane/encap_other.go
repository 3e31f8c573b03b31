//go:build !amd64

package dataplane

func (*lcore) wrapRun(int, *target) int { return 0 }
