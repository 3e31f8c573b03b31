//go:build linux && amd64 && !race

package steady

import (
	"runtime"
	"runtime/debug"
	"sync"
	"sync/atomic"
	"testing"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

func TestThisGoReleaseHasTheHooks(t *testing.T) {
	if err := findHooks(); err != nil {
		t.Fatalf("lcores take the ordinary path on %s: %v", runtime.Version(), err)
	}
}

// prepare sets GOMAXPROCS. A stop that hangs would hang every Go timer too, so the limit is the kernel's.
func prepare(t *testing.T, procs int) {
	if !Enabled() {
		t.Skip("pinning is off")
	}
	before := runtime.GOMAXPROCS(procs)
	timer, event := int32(0), [16]int32{2: int32(unix.SIGQUIT)} // a struct sigevent
	_, _, _ = unix.RawSyscall(unix.SYS_TIMER_CREATE, unix.CLOCK_MONOTONIC, uintptr(unsafe.Pointer(&event)), uintptr(unsafe.Pointer(&timer)))
	limit := unix.ItimerSpec{Value: unix.Timespec{Sec: 120}}
	_, _, _ = unix.RawSyscall6(unix.SYS_TIMER_SETTIME, uintptr(timer), 0, uintptr(unsafe.Pointer(&limit)), 0, 0, 0)
	t.Cleanup(func() {
		runtime.GOMAXPROCS(before)
		_, _, _ = unix.RawSyscall(unix.SYS_TIMER_DELETE, uintptr(timer), 0, 0)
	})
}

// spin runs a loop that calls work on each turn, from when it returns until the end of the test.
func spin(t *testing.T, work func(*Loop)) {
	var stop, started atomic.Bool
	var done sync.WaitGroup
	done.Go(func() {
		epoch := time.Now()
		l := Start(epoch)
		defer l.Stop()
		for !stop.Load() {
			l.Turn(time.Since(epoch))
			work(l)
			started.Store(true)
		}
	})
	t.Cleanup(func() { stop.Store(true); done.Wait() })
	await(started.Load)
}

func await(condition func() bool) {
	for !condition() {
		time.Sleep(time.Millisecond)
	}
}

func busy(d time.Duration) {
	for began := time.Now(); time.Since(began) < d; {
	}
}

func sleeps() int64 {
	var usage unix.Rusage
	_ = unix.Getrusage(unix.RUSAGE_THREAD, &usage) // a raw call
	return usage.Nvcsw
}

func TestALoopOutlastsItsTimeSliceWithoutSleeping(t *testing.T) {
	prepare(t, 3)
	defer debug.SetGCPercent(debug.SetGCPercent(-1))
	var slept int64
	for range 5 { // a loaded machine may starve the other Ps
		epoch := time.Now()
		l := Start(epoch)
		slept = -sleeps()
		for range 5 {
			busy(40 * time.Millisecond) // as if the kernel had taken the CPU
			// Counted, because a spell that ended by the clock would often end in a late turn, and make two in a row.
			for range 300_000 {
				l.Turn(time.Since(epoch))
			}
		}
		slept += sleeps()
		if l.Stop(); slept == 0 {
			return
		}
	}
	t.Errorf("the thread slept %d times", slept)
}

type node struct {
	next  *node
	value int
}

//go:noinline
func descend(depth int, n *node) *node {
	if depth == 0 {
		return n
	}
	return descend(depth-1, n)
}

func TestTheWorldStopsUnannounced(t *testing.T) {
	for name, turn := range map[string]time.Duration{"quick turns": 0, "every turn late": lateTurn + time.Millisecond} {
		t.Run(name, func(t *testing.T) {
			prepare(t, 3)
			var latest atomic.Pointer[node]
			var lost atomic.Bool
			latest.Store(&node{value: 7})
			held := &node{next: latest.Load()}
			spin(t, func(*Loop) {
				if held.next.value != 7 {
					lost.Store(true)
				}
				held.next = descend(2000, latest.Load()) // a write barrier, and a stack that grows
				busy(turn)
			})
			for range 3 {
				latest.Store(&node{value: 7})
				runtime.GC()
				runtime.ReadMemStats(new(runtime.MemStats))
				runtime.Stack(make([]byte, 1<<16), true)
			}
			if lost.Load() {
				t.Error("the collector freed what the loop held")
			}
		})
	}
}

func TestTheLastPIsNotPinned(t *testing.T) {
	prepare(t, 2)
	var pinned atomic.Bool
	spin(t, func(l *Loop) { pinned.Store(l.pinned) })
	await(pinned.Load)
	runtime.GOMAXPROCS(1)
	await(func() bool { return !pinned.Load() })
	runtime.GOMAXPROCS(2)
	await(pinned.Load)
}

func TestWorkOnThePinnedPRunsThoughNoPIsIdle(t *testing.T) {
	for name, leave := range map[string]func(func()){
		"goroutine": func(f func()) { go f() },
		"timer":     func(f func()) { time.AfterFunc(time.Millisecond, f) },
	} {
		t.Run(name, func(t *testing.T) {
			prepare(t, 2)
			defer debug.SetGCPercent(debug.SetGCPercent(-1))
			var due, ran atomic.Bool
			spin(t, func(l *Loop) {
				if due.Swap(false) {
					l.Unpin()
					leave(func() { ran.Store(true) })
					l.Pin()
				}
			})
			due.Store(true)
			for began := time.Now(); !ran.Load(); { // keeps the other P from stealing
				if time.Since(began) > 20*time.Second {
					t.Fatal("it never ran")
				}
			}
		})
	}
}
