//go:build !amd64

package nic

// Prefetch does nothing here: it needs assembly, which only amd64 has.
func Prefetch([]*Mbuf) {}
