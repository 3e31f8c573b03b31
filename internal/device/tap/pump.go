package tap

import (
	"context"
	"time"
)

const (
	// Lcores cannot wake anyone, so their rings are polled: often after a frame, then ever less.
	minRest = 200 * time.Microsecond
	maxRest = 5 * time.Millisecond

	maxFrame = 1 << 16
)

// Deliver hands the kernel the frames that drain visits and counts, until ctx ends.
func (d *Device) Deliver(ctx context.Context, drain func(visit func(frame []byte)) int) {
	// A write fails while the interface is down, when a NIC would lose the frame as well.
	write := func(frame []byte) { _, _ = d.file.Write(frame) }
	for rest := minRest; ctx.Err() == nil; rest = min(2*rest, maxRest) {
		if drain(write) > 0 {
			rest = minRest
		}
		time.Sleep(rest)
	}
}

// Collect offers each of the kernel's frames to send until it is taken. Meanwhile the others wait
// in the interface's queue. It returns nil when ctx ends, and an error if the interface is deleted.
func (d *Device) Collect(ctx context.Context, send func(frame []byte) bool) error {
	defer context.AfterFunc(ctx, func() { _ = d.file.SetReadDeadline(time.Now()) })()
	frame := make([]byte, maxFrame)
	for {
		n, err := d.file.Read(frame)
		if ctx.Err() != nil {
			return nil
		} else if err != nil {
			return err
		}
		// A frame beyond the port's MTU would never be taken.
		for n <= d.frameLimit && !send(frame[:n]) && ctx.Err() == nil {
			time.Sleep(minRest)
		}
	}
}
