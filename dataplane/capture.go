package dataplane

import (
	"errors"
	"fmt"
	"math/bits"
	"runtime"

	"github.com/weir-lb/weir/internal/packet/handle"
	"github.com/weir-lb/weir/internal/packet/offheap"
	"github.com/weir-lb/weir/internal/packet/ring"
)

// captureMemory bounds each lcore's ring of captured frames.
const captureMemory = 20 << 20

var errCapturing = errors.New("another capture is running, and weir takes one at a time; stop that one first")

// A capture copies frames and their verdicts out of the lcores, for weir capture.
type capture struct {
	plane  *engine
	arena  offheap.Arena
	lcores map[*lcore]*lcoreCapture
	slots  int
}

func (d *engine) Capture(o handle.CaptureOptions) (handle.Capture, error) {
	size := recordHeader + maxVerdict + o.Snap
	c := &capture{plane: d, lcores: map[*lcore]*lcoreCapture{}, slots: 1 << (bits.Len(uint(captureMemory/size)) - 1)}
	for i, l := range d.lcores {
		records := ring.New(&c.arena, c.slots, size, d.options.Lcores[i])
		if err := c.arena.Err(); err != nil {
			return nil, errors.Join(fmt.Errorf("no memory for a capture: %w", err), c.arena.Free())
		}
		for blank := make([]byte, size); records.Push(blank); { // spares the lcore the page faults
		}
		records.Drain(c.slots, func([]byte) {})
		c.lcores[l] = newLcoreCapture(o, records)
	}
	if !d.swapCapture(nil, c) {
		return nil, errors.Join(errCapturing, c.arena.Free())
	}
	return c, nil
}

func (d *engine) swapCapture(from, to *capture) bool {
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

func (c *capture) forLcore(l *lcore) *lcoreCapture {
	if c == nil {
		return nil
	}
	return c.lcores[l]
}

func (c *capture) Drain(visit func(handle.Captured)) (n int) {
	for _, lc := range c.lcores {
		n += lc.records.Drain(c.slots, func(record []byte) { visit(readRecord(record)) })
	}
	return n
}

func (c *capture) Lost() (n uint64) {
	for _, lc := range c.lcores {
		n += lc.lost.Load()
	}
	return n
}

func (c *capture) Stop() {
	if !c.plane.swapCapture(c, nil) {
		return
	}
	for _, lc := range c.lcores {
		for !lc.locked.CompareAndSwap(false, true) {
			runtime.Gosched()
		}
	}
}

func (c *capture) Close() error {
	c.Stop()
	return c.arena.Free()
}
