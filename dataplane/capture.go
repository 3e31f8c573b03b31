package dataplane

import (
	"errors"
	"fmt"
	"math/bits"
	"runtime"
	"time"

	"golang.org/x/net/bpf"

	"github.com/weir-lb/weir/internal/offheap"
	"github.com/weir-lb/weir/internal/ring"
)

// captureMemory bounds each lcore's ring of captured frames.
const captureMemory = 20 << 20

var errCapturing = errors.New("another capture is running, and weir takes one at a time; stop that one first")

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

// A Capture collects frames from the lcores. One goroutine may use it.
type Capture struct {
	plane     *Dataplane
	arena     offheap.Arena
	witnesses map[*lcore]*witness
	slots     int
}

// Capture starts a capture with each lcore's next burst. There can be one at a time.
func (d *Dataplane) Capture(o CaptureOptions) (*Capture, error) {
	size := recordHeader + maxVerdict + o.Snap
	c := &Capture{plane: d, witnesses: map[*lcore]*witness{}, slots: 1 << (bits.Len(uint(captureMemory/size)) - 1)}
	for i, l := range d.lcores {
		records := ring.New(&c.arena, c.slots, size, d.options.Lcores[i])
		if err := c.arena.Err(); err != nil {
			return nil, errors.Join(fmt.Errorf("no memory for a capture: %w", err), c.arena.Free())
		}
		for blank := make([]byte, size); records.Push(blank); { // spares the lcore the page faults
		}
		records.Drain(c.slots, func([]byte) {})
		c.witnesses[l] = newWitness(o, records)
	}
	if !d.swapCapture(nil, c) {
		return nil, errors.Join(errCapturing, c.arena.Free())
	}
	return c, nil
}

func (d *Dataplane) swapCapture(from, to *Capture) bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	next := *d.view.Load()
	if next.capture != from {
		return false
	}
	next.capture = to
	d.view.Store(&next)
	return true
}

func (c *Capture) witnessOf(l *lcore) *witness {
	if c == nil {
		return nil
	}
	return c.witnesses[l]
}

// Drain visits the frames that wait, lcore by lcore, and counts them. Each is valid until visit returns.
func (c *Capture) Drain(visit func(Captured)) (n int) {
	for _, w := range c.witnesses {
		n += w.records.Drain(c.slots, func(record []byte) { visit(readRecord(record)) })
	}
	return n
}

// Lost counts the wanted frames that found their ring full.
func (c *Capture) Lost() (n uint64) {
	for _, w := range c.witnesses {
		n += w.lost.Load()
	}
	return n
}

// Stop ends the collecting. What has been collected can still be drained.
func (c *Capture) Stop() {
	if !c.plane.swapCapture(c, nil) {
		return
	}
	for _, w := range c.witnesses {
		for !w.taken.CompareAndSwap(false, true) {
			runtime.Gosched()
		}
	}
}

// Close stops the capture and frees its memory.
func (c *Capture) Close() error {
	c.Stop()
	return c.arena.Free()
}
