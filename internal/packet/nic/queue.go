package nic

import "github.com/weir-lb/weir/internal/packet/direct"

// Burst is the most packets that one Exchange receives.
const Burst = 64

// A Queue is one lcore's receive and transmit queue on one port. Only that lcore uses it.
type Queue interface {
	// Exchange transmits the mbufs in send, frees those in free and, if receive is set, receives a
	// burst. It is one call so that a burst crosses into C only once. It takes ownership of every mbuf,
	// from any of this lcore's queues. Never send a chain or another lcore's mbuf: a NIC may free them all to
	// one pool. If the device had no room, the last unsent mbufs of send were freed instead.
	// The received slice is valid until the next call.
	Exchange(send, free []*Mbuf, receive bool) (received []*Mbuf, unsent int)

	// Alloc returns an empty mbuf with Headroom in front and room for a frame of any port's MTU,
	// or nil if none is left.
	Alloc() *Mbuf
}

// A DirectQueue is a Queue that a pinned lcore may be able to use; see package steady.
type DirectQueue interface {
	Queue
	// Direct says that Exchange and Alloc never block, and never enter Go's scheduler.
	Direct() bool
}

// AllDirect reports whether an lcore with these queues may be pinned.
func AllDirect(queues []Queue) bool {
	for _, q := range queues {
		if d, ok := q.(DirectQueue); !ok || !d.Direct() {
			return false
		}
	}
	return true
}

// Kernel says how packets that are not for a service reach the host's network stack.
type Kernel uint8

// The ways to the kernel.
const (
	// NoKernel drops them: a virtual device has no host behind it.
	NoKernel Kernel = iota
	// SharedKernel only counts them: on af_packet the kernel has its own copy, and on af_xdp the filter leaves them to it.
	SharedKernel
	// TapKernel queues them for the port's tap device.
	TapKernel
)

// Traits are the facts about a port that hold for as long as it is open.
type Traits struct {
	Kernel Kernel
	// AnyMAC accepts frames whatever their destination MAC.
	AnyMAC bool
	// PeerOffloads says that frames may arrive with the sender's offloads not yet applied: a partial
	// checksum, or many TCP segments in one frame (GSO).
	PeerOffloads bool
	// Captured says that frames come from a capture, where one longer than the MTU was merged by an offload.
	Captured bool
	// UDPChecksum says that the device honours Mbuf.OffloadUDP6.
	UDPChecksum bool
	// Direct has the connections of nat backends that the kernel routes. It may be nil.
	Direct *direct.Table
}
