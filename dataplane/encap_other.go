//go:build !amd64

package dataplane

func (*lcore) encapsulateSIMD(int, *adjacency) int { return 0 }
