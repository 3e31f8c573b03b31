// Package process keeps the Go runtime out of the way of the lcores.
package process

import (
	"errors"
	"fmt"
	"os"
	"runtime"
	"slices"
	"strconv"

	"golang.org/x/sys/unix"
)

// ReserveCPUs moves every thread off the lcores' CPUs. Call it before any lcore runs.
func ReserveCPUs(lcores, allowed []int) error {
	// An lcore never gives up its P. Setting the number also stops Go from lowering it to match the affinity.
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

// confineThreads moves every thread to cpus; later ones inherit that. It repeats until it
// finds no new thread, because one that is not yet moved may start another.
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
