package dpdk

import (
	"fmt"
	"path/filepath"
	"runtime"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"
)

// AllowedCPUs lists the CPUs that the calling thread may run on, in rising order.
func AllowedCPUs() ([]int, error) {
	var set unix.CPUSet
	if err := unix.SchedGetaffinity(0, &set); err != nil {
		return nil, fmt.Errorf("read the CPU affinity: %w", err)
	}
	var cpus []int
	for cpu := 0; len(cpus) < set.Count(); cpu++ {
		if set.IsSet(cpu) {
			cpus = append(cpus, cpu)
		}
	}
	return cpus, nil
}

// checkCPUs tries to run on each CPU. One isolated with isolcpus is usable but not in the affinity mask.
func checkCPUs(cpus []int) error {
	if len(cpus) > maxLcores {
		return fmt.Errorf("dpdk.lcores lists %d CPUs, and this build of DPDK takes at most %d", len(cpus), maxLcores)
	}
	allowed, err := AllowedCPUs()
	if err != nil {
		return err
	}
	release, err := holdThread()
	if err != nil {
		return err
	}
	defer release()
	for _, cpu := range cpus {
		if !slices.Contains(allowed, cpu) && pin(cpu) != nil {
			return fmt.Errorf("dpdk.lcores: CPU %d is absent, offline or outside this process's cpuset; choose from %v", cpu, allowed)
		}
	}
	return nil
}

// holdThread locks the goroutine to its thread. release restores the thread's affinity and unlocks it. Go
// starts no thread from a locked one, so no other thread inherits the affinity.
func holdThread() (release func(), err error) {
	runtime.LockOSThread()
	var before unix.CPUSet
	if err := unix.SchedGetaffinity(0, &before); err != nil {
		runtime.UnlockOSThread()
		return nil, fmt.Errorf("read the CPU affinity: %w", err)
	}
	return func() {
		if unix.SchedSetaffinity(0, &before) == nil {
			runtime.UnlockOSThread()
		}
	}, nil
}

func pin(cpu int) error {
	var set unix.CPUSet
	set.Set(cpu)
	if err := unix.SchedSetaffinity(0, &set); err != nil {
		return fmt.Errorf("pin an lcore to CPU %d: %w", cpu, err)
	}
	return nil
}

func cpuNodes(cpus []int) []int {
	nodes := slices.Repeat([]int{-1}, max(1, len(cpus)))
	for i, cpu := range cpus {
		prefix := fmt.Sprintf("/sys/devices/system/cpu/cpu%d/node", cpu)
		if found, _ := filepath.Glob(prefix + "[0-9]*"); len(found) == 1 {
			nodes[i], _ = strconv.Atoi(strings.TrimPrefix(found[0], prefix))
		}
	}
	return nodes
}
