package lab

import (
	"runtime"

	"golang.org/x/sys/unix"
)

// Freeze stops one thread of a child process until the process ends, as a driver that hangs would.
func Freeze(thread int) error {
	frozen := make(chan error)
	go func() {
		runtime.LockOSThread() // a tracer is a thread
		err := unix.PtraceSeize(thread)
		if err == nil {
			err = unix.PtraceInterrupt(thread)
		}
		frozen <- err
		for err == nil || err == unix.EINTR { // the process cannot end until its tracer has reaped the thread
			_, err = unix.Wait4(thread, nil, unix.WALL, nil)
		}
	}()
	return <-frozen
}
