// Package doctor finds what on a host stands in weir's way, and says how to fix it. It changes nothing.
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
	"github.com/weir-lb/weir/internal/command/render"
	"github.com/weir-lb/weir/internal/device/dpdk"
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
	// Config may be nil, for the checks that hold for any.
	Config *config.Config
	// Running says that this config's weir is up, and so already has its huge pages.
	Running bool
}

type exam struct {
	Report
	root    string // of /sys, /proc, /dev and DPDK's plugins
	config  config.Config
	running bool
	dpdk    dpdk.Preflight
}

// Examine runs every check.
func Examine(o Options) Report { return examine(o, "/") }

func examine(o Options, root string) Report {
	e := &exam{root: root, running: o.Running}
	if o.Config != nil {
		e.config = *o.Config
	}
	ports := e.config.Ports
	if len(ports) == 0 {
		ports = []config.Port{{Vdev: "net_null0"}} // the least that needs memory
	}
	e.dpdk = dpdk.Inspect(dpdk.Options{Ports: ports, Lcores: e.config.DPDK.Lcores, EALArgs: e.config.DPDK.EALArgs}, root)
	e.dpdk.Ports = e.dpdk.Ports[:len(e.config.Ports)]
	for _, check := range []func(){e.cpu, e.lcores, e.hugePages, e.iommu, e.plugins, e.ports, e.forwarding, e.permissions} {
		check()
	}
	return e.Report
}

func (e *exam) note(check, level, message, fix string) {
	e.Findings = append(e.Findings, Finding{check, level, message, fix})
	if level == fail {
		e.Failures++
	}
}

// refusal reports an error that `weir run` would give, which has the form "cause; fix".
func (e *exam) refusal(check, subject string, err error) {
	cause, fix, found := strings.Cut(err.Error(), "; ")
	if !found {
		fix = "correct that in the config"
	}
	e.note(check, fail, subject+cause, fix)
}

func (e *exam) hasPCI() bool {
	return slices.ContainsFunc(e.config.Ports, func(p config.Port) bool { return p.PCI != "" })
}

func (e *exam) hasLink() bool {
	return slices.ContainsFunc(e.dpdk.Ports, func(p dpdk.PortPreflight) bool { return p.Link != "" })
}

func (e *exam) path(parts ...string) string { return filepath.Join(e.root, filepath.Join(parts...)) }

// read gives nothing for a file that the host does not have.
func (e *exam) read(parts ...string) string {
	text, _ := os.ReadFile(e.path(parts...))
	return strings.TrimSpace(string(text))
}

func (e *exam) number(parts ...string) int {
	n, _ := strconv.Atoi(e.read(parts...))
	return n
}

func (e *exam) list(parts ...string) (names []string) {
	entries, _ := os.ReadDir(e.path(parts...))
	for _, entry := range entries {
		names = append(names, entry.Name())
	}
	return names
}

// target is the last name that a symbolic link points to, or nothing.
func (e *exam) target(parts ...string) string {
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
		fmt.Fprintf(&text, "%-4s  %-11s  %s\n", f.Level, f.Check, render.Escape(f.Message))
		if f.Fix != "" {
			fmt.Fprintf(&text, "%19sfix: %s\n", "", render.Escape(f.Fix))
		}
	}
	_, err := io.WriteString(w, text.String())
	return err
}
