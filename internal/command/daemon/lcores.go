package daemon

import (
	"context"
	"errors"
	"fmt"
	"os"
	"runtime"
	"slices"
	"strconv"

	"golang.org/x/sys/unix"

	"github.com/weir-lb/weir/config"
)

// startLcores starts the lcores and their helpers, and returns once each lcore is on its CPU.
func (d *daemon) startLcores(ctx context.Context, cfg *config.Config) (err error) {
	d.background(ctx, d.plane.RunWriter, d.resolveOnDemand)
	entered := make(chan error)
	for i := range d.lcores {
		d.background(ctx, func(ctx context.Context) {
			leave, err := d.devices.Enter(i)
			if entered <- err; err == nil {
				defer leave()
				d.plane.RunLcore(ctx, i, d.devices.Queues(i), cfg.DPDK.Idle)
			}
		})
		err = errors.Join(err, <-entered)
	}
	return err
}

// makeRoom prepares the process for lcores, none of which may be running yet.
func makeRoom(lcores, allowed []int) error {
	// An lcore never gives up its P. Setting the number also stops Go from following the affinity down.
	runtime.GOMAXPROCS(max(runtime.GOMAXPROCS(0), len(lcores)+2))
	var others unix.CPUSet
	for _, cpu := range allowed {
		if !slices.Contains(lcores, cpu) {
			others.Set(cpu)
		}
	}
	if others.Count() == 0 {
		return nil
	}
	if err := confineThreads(&others); err != nil {
		return fmt.Errorf("keep threads off the lcores' CPUs: %w", err)
	}
	return nil
}

// confineThreads moves every thread to cpus; later ones inherit that. It goes round
// until it meets no new thread, since one may be born of a thread not yet moved.
func confineThreads(cpus *unix.CPUSet) error {
	moved := map[int]bool{}
	for before := -1; before != len(moved); {
		before = len(moved)
		threads, err := os.ReadDir("/proc/self/task")
		if err != nil {
			return err
		}
		for _, thread := range threads {
			id, _ := strconv.Atoi(thread.Name())
			if err := unix.SchedSetaffinity(id, cpus); err != nil && !errors.Is(err, unix.ESRCH) {
				return err
			}
			moved[id] = true
		}
	}
	return nil
}
