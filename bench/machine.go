package main

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"regexp"
	"runtime"
	"slices"
	"strings"
	"time"

	"github.com/weir-lb/weir/internal/packet/simd"
)

func readLine(path string) string {
	text, _ := os.ReadFile(path) // what the kernel does not say stays blank
	return strings.TrimSpace(string(text))
}

func aboutCPU(cpu int, file string) string {
	return readLine(fmt.Sprintf("/sys/devices/system/cpu/cpu%d/%s", cpu, file))
}

// otherCore is the nearest CPU that is not a hardware thread of the timed one's core, if there is any.
func (s *session) otherCore() int {
	const siblings = "topology/thread_siblings_list"
	for _, cpu := range slices.Backward(s.cpus) {
		if aboutCPU(cpu, siblings) != aboutCPU(s.cpu, siblings) {
			return cpu
		}
	}
	return s.cpus[0]
}

func cpuField(name string) string {
	if match := regexp.MustCompile(`(?m)^` + name + `\s*: (.*)`).FindStringSubmatch(readLine("/proc/cpuinfo")); match != nil {
		return match[1]
	}
	return "unknown"
}

func cpuModel() string {
	return fmt.Sprintf("%s (family %s, model %s)", cpuField("model name"), cpuField("cpu family"), cpuField("model"))
}

func (s *session) when() string {
	return fmt.Sprintf("%s, %d repeats", time.Now().Format(time.DateOnly), s.repeats)
}

var hardwareHeader = []string{"Part", "In this run"}

func (s *session) hardware(ctx context.Context) string {
	ask := func(program string, args ...string) string {
		out, err := output(exec.CommandContext(ctx, program, args...))
		if err != nil {
			return "unknown"
		}
		return strings.TrimSpace(out)
	}
	machine := "bare metal"
	if strings.Contains(cpuField("flags"), "hypervisor") {
		machine = "a virtual machine"
	}
	return markdownTable(hardwareHeader, append([][]string{
		{"CPU", fmt.Sprintf("%s, %d CPUs, %s", cpuModel(), len(s.cpus), machine)},
		{"Cache, as the kernel reports it", cpuField("cache size")},
		{"SIMD level", simd.Active.String()},
		{"Software", fmt.Sprintf("Linux %s, DPDK %s, %s, C compiler %s", regexp.MustCompile(`^[\d.]*`).FindString(readLine("/proc/sys/kernel/osrelease")),
			ask("pkg-config", "--modversion", "libdpdk"), runtime.Version(), ask("cc", "-dumpfullversion"))},
		{"Run", s.when()},
	}, s.versions...))
}
