//go:build linux && amd64 && !race && !go1.27

// Before admitting a Go release above, reread retake, preemptone, stopTheWorldWithSema, forEachP,
// suspendG, newstack, execute and asmcgocall in its runtime.

package steady

import (
	"sync/atomic"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

//go:linkname procPin runtime.procPin
func procPin() int

//go:linkname procUnpin runtime.procUnpin
func procUnpin()

//go:linkname nanotime runtime.nanotime
func nanotime() int64

//go:linkname asmcgocall runtime.asmcgocall
//go:noescape
func asmcgocall(fn, arg unsafe.Pointer) int32

func getg() unsafe.Pointer

// Call runs the C function void fn(void *arg) without telling the scheduler, which would be free to
// take the P meanwhile. fn must not block or call Go, since the world cannot stop until it returns.
// Call needs Enabled, but not a pinned goroutine.
func Call(fn, arg unsafe.Pointer) { asmcgocall(fn, arg) }

// stackPreempt is the stack limit that sends a goroutine's next call into the scheduler.
const stackPreempt = ^uintptr(1313)

// A thread is the runtime's records of a pinned goroutine, its thread and its P.
type thread struct {
	g, m, p unsafe.Pointer
}

func (t *thread) pin() {
	procPin()
	t.g = getg()
	t.m = *(*unsafe.Pointer)(unsafe.Add(t.g, offsets.m))
	t.p = *(*unsafe.Pointer)(unsafe.Add(t.m, offsets.p))
}

func (t *thread) unpin() { procUnpin() }

// renewSlice makes it seem that the P has switched goroutines, so the monitor sends no signal.
func (t *thread) renewSlice() { *(*uint32)(unsafe.Add(t.p, offsets.schedtick))++ }

// preempt is set by every request: to stop the world, to scan the stack, or to end the time slice.
func (t *thread) preempt() *bool { return (*bool)(unsafe.Add(t.g, offsets.preempt)) }

func (t *thread) asked() bool { return *t.preempt() }

func (t *thread) dismiss() { *t.preempt() = false }

// giveWay unpins, and is preempted as any goroutine is. Unlike runtime.Gosched, that waits for a
// pending scan of the stack.
func (t *thread) giveWay() {
	atomic.StoreUintptr((*uintptr)(unsafe.Add(t.g, offsets.stackguard)), stackPreempt)
	procUnpin()
	checkStack()
}

// checkStack makes a call so that the compiler gives it a stack check.
//
//go:noinline
func checkStack() { getg() }

func (t *thread) hasQueue() bool {
	head, tail := (*uint32)(unsafe.Add(t.p, offsets.runqhead)), (*uint32)(unsafe.Add(t.p, offsets.runqtail))
	return atomic.LoadUint32(head) != atomic.LoadUint32(tail) || atomic.LoadUintptr((*uintptr)(unsafe.Add(t.p, offsets.runnext))) != 0
}

// profilerChanged says that a CPU profile has begun or ended, which a thread learns only from the
// scheduler. The process's profiling timer runs for as long as the profile does.
func (t *thread) profilerChanged() bool {
	var timer unix.Itimerval
	_, _, _ = unix.RawSyscall(unix.SYS_GETITIMER, unix.ITIMER_PROF, uintptr(unsafe.Pointer(&timer)), 0)
	return (timer.Interval != unix.Timeval{}) != (*(*int32)(unsafe.Add(t.m, offsets.profilehz)) != 0)
}

func (t *thread) hasTimerOverdue(by time.Duration) bool {
	for _, offset := range [...]uintptr{offsets.firstTimer, offsets.firstResetTimer} {
		if when := atomic.LoadInt64((*int64)(unsafe.Add(t.p, offset))); when != 0 && when < nanotime()-int64(by) {
			return true
		}
	}
	return false
}
