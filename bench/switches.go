package main

import (
	"context"
	"fmt"
	"time"

	"github.com/weir-lb/weir/test/lab"
)

const switchSeconds = 6

func (s *session) switches(ctx context.Context) error {
	device, err := s.loopedDevice()
	if err != nil {
		return err
	}
	beside := func(loops int) func() (float64, error) {
		return func() (float64, error) {
			return s.withDaemon(ctx, device, "poll", loopedFlows, func(d *daemon) (float64, error) { return s.countSwitches(ctx, d, loops) })
		}
	}
	return s.alternate(1, probe{"switches", beside(0)}, probe{"switches crowded", beside(4 * (len(s.cpus) - 1))})
}

// countSwitches counts the lcore's voluntary context switches while so many busy loops run on the other CPUs.
func (s *session) countSwitches(ctx context.Context, d *daemon, loops int) (float64, error) {
	lcore, err := lab.ThreadOn(d.cmd.Process.Pid, s.cpu)
	if err != nil {
		return 0, err
	}
	for range loops {
		loop := startWorker(ctx, "taskset", "-c", cpuList(s.cpus[:len(s.cpus)-1]), tools+"spin")
		defer loop.stop()
		if _, err := loop.ask("0", workerAnswer); err != nil {
			return 0, err
		}
		if _, err := fmt.Fprintln(loop.input, 2*switchSeconds); err != nil {
			return 0, err
		}
	}
	n, err := lab.SleepsDuring(lcore, func() error { return lab.Sleep(ctx, switchSeconds*time.Second) })
	return float64(n), err
}
