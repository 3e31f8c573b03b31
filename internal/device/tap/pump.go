package tap

import (
	"context"
	"time"
)

const (
	// Lcores cannot wake a goroutine, so their rings are polled, with backoff while they are empty.
	minPoll = 200 * time.Microsecond
	maxPoll = 5 * time.Millisecond

	maxFrame = 1 << 16
)

// Deliver writes frames to the kernel until ctx ends. drain must call visit for each waiting frame and
// return their number.
func (d *Device) Deliver(ctx context.Context, drain func(visit func(frame []byte)) int) {
	// A write fails while the interface is down. A NIC would lose the frame too.
	write := func(frame []byte) { _, _ = d.file.Write(frame) }
	for pause := minPoll; ctx.Err() == nil; pause = min(2*pause, maxPoll) {
		if drain(write) > 0 {
			pause = minPoll
		}
		time.Sleep(pause)
	}
}

// Collect reads frames from the kernel, and retries send with each until it returns true. Later frames
// wait in the interface's queue. It returns nil when ctx ends, and an error if the interface is deleted.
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
			time.Sleep(minPoll)
		}
	}
}
