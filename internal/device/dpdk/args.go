package dpdk

import (
	"fmt"
	"os"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"
)

// ealArgs builds the EAL's command line. The user's arguments come last and replace weir's defaults.
func ealArgs(o Options, huge bool, memory int) ([]string, error) {
	if hasOption(o.EALArgs, "-l", "-c", "-s", "-S", "--lcores", "--main-lcore") {
		return nil, fmt.Errorf("dpdk.eal_args %q chooses CPUs; list them in dpdk.lcores instead", o.EALArgs)
	}
	if hasOption(o.EALArgs, "-h", "--help") {
		return nil, fmt.Errorf("dpdk.eal_args %q asks for the EAL's help; take that out", o.EALArgs)
	}
	cpus, err := AllowedCPUs()
	if err != nil {
		return nil, err
	}
	if len(o.Lcores) > 0 {
		cpus = o.Lcores
	}
	args := []string{"weir", fmt.Sprintf("--lcores=0@%d", cpus[0]), "--log-level=*:warning"}
	unless := func(options []string, derived ...string) {
		if !hasOption(o.EALArgs, options...) {
			args = append(args, derived...)
		}
	}
	unless([]string{"--telemetry", "--no-telemetry"}, "--no-telemetry")
	if huge {
		unless([]string{"--in-memory", "--legacy-mem", "--huge-unlink", "--huge-dir"}, "--in-memory")
	} else {
		unless([]string{"--no-huge"}, "--no-huge")
		unless([]string{"--no-shconf"}, "--no-shconf")
		unless([]string{"-m"}, "-m", strconv.Itoa(memory/mebibyte))
	}
	for _, port := range o.Ports {
		for _, name := range busNames(port) {
			if !slices.ContainsFunc(o.EALArgs, func(a string) bool { return strings.Contains(a, name) }) {
				args = append(args, "-a", name)
			}
		}
	}
	if !hasOption(slices.Concat(args, o.EALArgs), "-a", "--allow") {
		unless([]string{"--no-pci"}, "--no-pci")
		unless([]string{"--iova-mode"}, "--iova-mode=va")
	}
	return append(args, o.EALArgs...), nil
}

// hasOption finds an option in any of getopt's spellings: -m 64, -m64, --name value, --name=value.
func hasOption(args []string, options ...string) bool {
	return slices.ContainsFunc(args, func(arg string) bool {
		name, _, _ := strings.Cut(arg, "=")
		if len(arg) > 2 && arg[1] != '-' {
			name = arg[:2]
		}
		return slices.Contains(options, name)
	})
}

func useHugePages(o Options, memory int) bool {
	switch {
	case o.NoHuge || hasOption(o.EALArgs, "--no-huge"):
		return false
	case hasOption(o.EALArgs, "--huge-dir", "--huge-unlink", "--socket-mem", "--in-memory"):
		return true
	}
	return haveHugePages(21, memory) || haveHugePages(30, memory)
}

// haveHugePages reports whether pages of 1<<shift bytes can supply this much memory.
func haveHugePages(shift, memory int) bool {
	text, err := os.ReadFile(fmt.Sprintf("/sys/kernel/mm/hugepages/hugepages-%dkB/free_hugepages", 1<<shift>>10))
	if err != nil {
		return false
	}
	if free, _ := strconv.Atoi(strings.TrimSpace(string(text))); free<<shift < memory {
		return false
	}
	// Free pages may be promised to another process, or beyond this cgroup's limit.
	probe, err := unix.Mmap(-1, 0, roundUp(memory, 1<<shift), unix.PROT_READ|unix.PROT_WRITE,
		unix.MAP_PRIVATE|unix.MAP_ANONYMOUS|unix.MAP_HUGETLB|shift<<unix.MAP_HUGE_SHIFT)
	return err == nil && unix.Munmap(probe) == nil
}
