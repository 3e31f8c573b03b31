package dpdk

/*
#include <rte_ethdev.h>
#include <rte_timer.h>
#include "shim.h"
*/
import "C"

import (
	"runtime"
	"time"
)

// A timerThread runs the timers of drivers. ENA's watchdog, which asks for resets, is one. It fires
// only on the registered thread that started the device, and only when that calls rte_timer_manage.
type timerThread struct{ calls chan func() }

func newTimerThread() *timerThread {
	t := &timerThread{make(chan func())}
	go t.run()
	return t
}

func (t *timerThread) run() {
	runtime.LockOSThread() // the thread ends with the goroutine
	registered := C.weir_register() == 0
	defer C.rte_thread_unregister()
	for tick := time.Tick(watchInterval); ; {
		select {
		case call, open := <-t.calls:
			if !open {
				return
			}
			call()
		case <-tick:
			if registered {
				C.rte_timer_manage()
			}
		}
	}
}

// startDevice starts a device, on the timer thread if its driver needs that.
func (r *Runtime) startDevice(p *Port) C.int {
	if p.driverName != "net_ena" {
		return C.rte_eth_dev_start(p.id)
	}
	if r.timers == nil {
		r.timers = newTimerThread()
	}
	code := make(chan C.int)
	r.timers.calls <- func() { code <- C.rte_eth_dev_start(p.id) }
	return <-code
}

func (r *Runtime) stopTimers() {
	if r.timers != nil {
		close(r.timers.calls)
		r.timers = nil
	}
}
