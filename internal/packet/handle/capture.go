package handle

import (
	"time"

	"golang.org/x/net/bpf"
)

// A Capture collects frames from the lcores. One goroutine may use it.
type Capture interface {
	// Drain visits the frames that wait, lcore by lcore, and counts them. Each is valid until visit returns.
	Drain(visit func(Captured)) int
	// Lost counts the wanted frames that found their ring full.
	Lost() uint64
	// Stop ends the collecting. What has been collected can still be drained.
	Stop()
	// Close stops the capture and frees its memory.
	Close() error
}

// CaptureOptions say which frames to keep, and how much of each.
type CaptureOptions struct {
	// Filter must not fail, because its errors allocate. Nil matches all.
	Filter    *bpf.VM
	OnlyDrops bool
	// Snap is the most bytes kept of a frame.
	Snap int
}

// Captured is a frame as it was received, and what became of it.
type Captured struct {
	Time time.Time
	Port int
	// Length is that of the whole frame.
	Length  int
	Frame   []byte
	Verdict string
}
