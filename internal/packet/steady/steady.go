// Package steady keeps Go's scheduler from interrupting an lcore, except when the runtime needs it
// to stop. All that weir knows of the runtime's internals is here.
//
// Go preempts a goroutine that has run for 10 ms. On a locked thread that means sleeping until a
// thread on another CPU hands it back. A pinned loop cannot be preempted. On each turn it looks at
// the flag that the runtime sets to ask for that, and gives way by itself, so nobody has to announce
// a collection or another stop of the world.
package steady

import (
	"os"
	"runtime"
	"sync"
	"sync/atomic"
	"time"
)

const (
	// lateTurn is well under the time slice: after a shorter turn, a request is not for the slice's end.
	lateTurn = 5 * time.Millisecond
	// patrolPeriod is how long work may wait on the loop's P for an idle P to steal it.
	patrolPeriod = 200 * time.Millisecond
)

// Enabled says whether loops can be pinned and Call can be used. WEIR_PIN=off makes it false.
var Enabled = sync.OnceValue(func() bool { return os.Getenv("WEIR_PIN") != "off" && findHooks() == nil })

// loops counts the loops that have started and not stopped.
var loops atomic.Int32

// A Loop is a goroutine that keeps its P, the scheduler's licence to run Go code. A nil Loop leaves
// the goroutine to the scheduler.
//
// While pinned, the goroutine must not block, lock, or make an ordinary cgo or system call: the
// runtime would end the process. It may write pointers and grow its stack.
type Loop struct {
	thread thread
	pinned bool
	// excused says that the last turn ignored a request to stop.
	excused      bool
	epoch        time.Time
	last, patrol time.Duration
}

// Start pins the calling goroutine, which must call Turn every few microseconds and Stop at the
// end. The times given to Turn count from epoch. Start returns nil unless Enabled.
func Start(epoch time.Time) *Loop {
	if !Enabled() {
		return nil
	}
	runtime.LockOSThread()
	loops.Add(1)
	l := &Loop{epoch: epoch}
	l.Pin()
	return l
}

// Stop hands the goroutine back to the scheduler.
func (l *Loop) Stop() {
	if l != nil {
		l.Unpin()
		loops.Add(-1)
		runtime.UnlockOSThread()
	}
}

// Pin undoes Unpin, provided that a P is left for the rest of the program.
func (l *Loop) Pin() {
	if l == nil || l.pinned {
		return
	}
	l.last = time.Since(l.epoch)
	l.patrol = l.last + patrolPeriod
	l.thread.pin()
	l.pinned = true
	// A change of GOMAXPROCS stops the world, so every loop comes here afterwards.
	if runtime.GOMAXPROCS(0) <= int(loops.Load()) {
		l.Unpin()
	}
}

// Unpin lets the goroutine block.
func (l *Loop) Unpin() {
	if l != nil && l.pinned {
		l.pinned = false
		l.thread.unpin()
	}
}

// Turn renews the time slice, and gives way if the runtime is waiting for that.
func (l *Loop) Turn(now time.Duration) {
	if l == nil {
		return
	}
	if !l.pinned {
		if now > l.patrol {
			l.Pin()
		}
		return
	}
	l.thread.renewSlice()
	if l.mustStop() || l.needsScheduler(now) {
		l.pinned = false
		l.thread.giveWay()
		l.Pin()
		return
	}
	l.last = now
}

// mustStop tells the runtime's real requests from the end of a time slice, which comes only when
// the kernel has kept the thread off its CPU. It may mistake a real one, but not twice running, and
// the runtime repeats those within 100 µs.
func (l *Loop) mustStop() bool {
	if !l.thread.asked() {
		l.excused = false
		return false
	}
	if l.excused = !l.excused && time.Since(l.epoch)-l.last > lateTurn; l.excused {
		l.thread.dismiss()
	}
	return !l.excused
}

// needsScheduler looks for what the runtime does not ask for: goroutines and timers that are stuck
// on this P because every other P is busy, and the start or end of a CPU profile.
func (l *Loop) needsScheduler(now time.Duration) bool {
	if now < l.patrol {
		return false
	}
	l.patrol = now + patrolPeriod
	return l.thread.hasQueue() || l.thread.hasTimerOverdue(patrolPeriod) || l.thread.profilerChanged()
}
