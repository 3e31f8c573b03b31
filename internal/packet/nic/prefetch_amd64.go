package nic

import "unsafe"

//go:generate go run -C ../../gen ./nic -out ../packet/nic/simd_amd64.s -stubs ../packet/nic/simd_amd64.go -pkg nic

// Prefetch starts loading the headers of the frames.
func Prefetch(mbufs []*Mbuf) {
	if len(mbufs) > 0 {
		prefetchFrames((*uintptr)(unsafe.Pointer(&mbufs[0])), len(mbufs))
	}
}
