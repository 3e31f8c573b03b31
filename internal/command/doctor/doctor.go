// Package doctor is `weir doctor`. It checks a host for what would stop or slow weir, and says how to fix
// it. It changes nothing.
package doctor

import (
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/device/dpdk"
	"github.com/weir-lb/weir/internal/escape"
)

// The levels of a finding. Only fail keeps weir from running.
const (
	ok   = "ok"
	warn = "warn"
	fail = "fail"
)

// A Finding is the outcome of one check. Each that is not ok has a Fix.
type Finding struct {
	Check   string `json:"check"`
	Level   string `json:"level"`
	Message string `json:"message"`
	Fix     string `json:"fix,omitempty"`
}

// Report is the output of `weir doctor`.
type Report struct {
	Findings []Finding `json:"findings"`
	Failures int       `json:"failures"`
}

// Options say what to examine.
type Options struct {
	// Config may be nil. Only the checks that need no config then run.
	Config *config.Config
	// Running says that this config's weir is up, and so already has its huge pages.
	Running bool
}

type checker struct {
	Report
	root    string // of /sys, /proc, /dev and DPDK's plugins
	config  config.Config
	running bool
	dpdk    dpdk.Preflight
}

// Examine runs every check.
func Examine(o Options) Report { return examine(o, "/") }

func examine(o Options, root string) Report {
	e := &checker{root: root, running: o.Running}
	if o.Config != nil {
		e.config = *o.Config
	}
	ports := e.config.Ports
	if len(ports) == 0 {
		ports = []config.Port{{Vdev: "net_null0"}} // the least that needs memory
	}
	e.dpdk = dpdk.Inspect(dpdk.Options{Ports: ports, Lcores: e.config.DPDK.Lcores, EALArgs: e.config.DPDK.EALArgs}, root)
	if len(e.config.Ports) == 0 {
		e.dpdk.Ports = nil
	}
	for _, check := range []func(){e.cpu, e.lcores, e.hugePages, e.iommu, e.plugins, e.ports, e.setup, e.forwarding, e.nat, e.permissions} {
		check()
	}
	return e.Report
}

func (e *checker) addFinding(check, level, message, fix string) {
	e.Findings = append(e.Findings, Finding{check, level, message, fix})
	if level == fail {
		e.Failures++
	}
}

// failWith records a failure from an error of `weir run`, which has the form "cause; fix".
func (e *checker) failWith(check, subject string, err error) {
	cause, fix, found := strings.Cut(err.Error(), "; ")
	if !found {
		fix = "correct that in the config"
	}
	e.addFinding(check, fail, subject+cause, fix)
}

func (e *checker) hasPCI() bool {
	return slices.ContainsFunc(e.config.Ports, func(p config.Port) bool { return len(p.NICs()) > 0 })
}

func (e *checker) hasNIC() bool {
	return e.hasPCI() || slices.ContainsFunc(e.config.Ports, func(p config.Port) bool { return p.VMBus != "" })
}

func (e *checker) hasLink() bool {
	return slices.ContainsFunc(e.dpdk.Ports, func(p dpdk.PortPreflight) bool { return p.Link != "" })
}

func (e *checker) path(parts ...string) string { return filepath.Join(e.root, filepath.Join(parts...)) }

// read returns a file's trimmed text, or "" if it cannot be read.
func (e *checker) read(parts ...string) string {
	text, _ := os.ReadFile(e.path(parts...))
	return strings.TrimSpace(string(text))
}

func (e *checker) number(parts ...string) int {
	n, _ := strconv.Atoi(e.read(parts...))
	return n
}

func (e *checker) list(parts ...string) (names []string) {
	entries, _ := os.ReadDir(e.path(parts...))
	for _, entry := range entries {
		names = append(names, entry.Name())
	}
	return names
}

// linkTarget returns the base name of a symbolic link's target, or "".
func (e *checker) linkTarget(parts ...string) string {
	to, err := os.Readlink(e.path(parts...))
	if err != nil {
		return ""
	}
	return filepath.Base(to)
}

// Write prints the findings for a terminal.
func (r Report) Write(w io.Writer) error {
	var text strings.Builder
	for _, f := range r.Findings {
		fmt.Fprintf(&text, "%-4s  %-11s  %s\n", f.Level, f.Check, escape.Text(f.Message))
		if f.Fix != "" {
			fmt.Fprintf(&text, "%19sfix: %s\n", "", escape.Text(f.Fix))
		}
	}
	_, err := io.WriteString(w, text.String())
	return err
}
