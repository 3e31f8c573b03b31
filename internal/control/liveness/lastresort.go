package liveness

/*
void weir_last_resort_set(int ticks);
int weir_last_resort_start(long tick_ms);
*/
import "C"

import (
	"context"
	"fmt"
	"syscall"

	"github.com/weir-lb/weir/internal/periodic"
)

// lastResortTicks is how many intervals the process outlives its last sign of life. It leaves time
// for an orderly stop after frozenTicks.
const lastResortTicks = 100

// StartLastResort starts the thread that Guard relies on. It is a C thread, because a frozen lcore
// can hold up all Go code. Call it once.
func StartLastResort() error {
	if errno := C.weir_last_resort_start(C.long(interval.Milliseconds())); errno != 0 {
		return fmt.Errorf("start the watchdog's thread: %w", syscall.Errno(errno))
	}
	return nil
}

// Guard makes the process exit with status 1 if an lcore stays stalled or Go code stops running, until ctx ends.
func (m *Monitor) Guard(ctx context.Context) {
	defer C.weir_last_resort_set(0)
	C.weir_last_resort_set(lastResortTicks)
	periodic.Run(ctx, interval, func() {
		if m.Check() == nil {
			C.weir_last_resort_set(lastResortTicks)
		}
	})
}
