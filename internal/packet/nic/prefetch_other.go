//go:build !amd64

package nic

// Prefetch starts loading the headers of the frames, where there is a kernel for that.
func Prefetch([]*Mbuf) {}
