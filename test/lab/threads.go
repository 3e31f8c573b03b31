package lab

import (
	"fmt"
	"os"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"
)

// ThreadOn finds the thread of a process that may run on this CPU alone, as an lcore's does.
func ThreadOn(pid, cpu int) (int, error) {
	threads, err := os.ReadDir(fmt.Sprintf("/proc/%d/task", pid))
	if err != nil {
		return 0, err
	}
	for _, thread := range threads {
		var cpus unix.CPUSet
		id, _ := strconv.Atoi(thread.Name())
		if unix.SchedGetaffinity(id, &cpus) == nil && cpus.Count() == 1 && cpus.IsSet(cpu) {
			return id, nil
		}
	}
	return 0, fmt.Errorf("no thread is bound to CPU %d", cpu)
}

// SleepsDuring counts a thread's voluntary context switches while f runs.
func SleepsDuring(thread int, f func() error) (int, error) {
	before, err := sleeps(thread)
	if err == nil {
		err = f()
	}
	if err != nil {
		return 0, err
	}
	after, err := sleeps(thread)
	return after - before, err
}

func sleeps(thread int) (n int, err error) {
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/task/%[1]d/status", thread))
	if err != nil {
		return 0, err
	}
	_, count, _ := strings.Cut(string(status), "\nvoluntary_ctxt_switches:")
	_, err = fmt.Sscan(count, &n)
	return n, err
}
