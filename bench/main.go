package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/signal"
	"slices"
	"strings"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

// Where the Makefile puts the programs.
const (
	tools      = ".cache/bench/"
	weirBinary = "bin/weir"
)

// A session is one run of the benchmarks.
type session struct {
	repeats int
	// cpus are those that the process may use. Everything timed runs on cpu, the last of them.
	cpus    []int
	cpu     int
	dir     string
	samples map[string][]float64
	// builds has the folder of each peer that the user supplied, and versions a row for each that was measured.
	builds   map[string]string
	versions [][]string
}

func main() {
	only := flag.String("only", "", "the experiments to run, with commas between them")
	repeats := flag.Int("repeats", 5, "how often to measure each figure")
	record := flag.Bool("record", false, "rewrite these experiments' figures in "+pagePath)
	vpp := flag.String("vpp", "", "the folder of a build of VPP")
	katran := flag.String("katran", "", "the folder of a build of Katran")
	flag.Parse()
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM, syscall.SIGHUP)
	err := run(ctx, *only, *repeats, *record, map[string]string{vppPeer.name: *vpp, katranPeer.name: *katran})
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, "bench:", err)
		os.Exit(1)
	}
}

func run(ctx context.Context, only string, repeats int, record bool, builds map[string]string) error {
	chosen, err := choose(only, record)
	if err != nil {
		return err
	}
	if repeats < 1 {
		return fmt.Errorf("REPEATS is %d; make it 1 or more", repeats)
	}
	s := &session{repeats: repeats, samples: map[string][]float64{}, builds: builds}
	if s.cpus, err = allowedCPUs(); err != nil {
		return err
	}
	s.cpu = s.cpus[len(s.cpus)-1]
	if s.dir, err = os.MkdirTemp("", "weir-bench-"); err != nil {
		return err
	}
	defer os.RemoveAll(s.dir)

	var lines [][]string
	var measured []experiment
	var failures error
	for _, e := range chosen {
		began := time.Now()
		fmt.Fprintf(os.Stderr, "%s: ", e.name)
		err := e.run(s, ctx)
		if ctx.Err() != nil {
			return errors.New("interrupted")
		}
		fmt.Fprintln(os.Stderr, time.Since(began).Round(time.Second))
		if err == nil {
			measured = append(measured, e)
		} else if _, ok := errors.AsType[noBuildError](err); !ok {
			failures = errors.Join(failures, fmt.Errorf("%s: %w", e.name, err))
		}
		for _, r := range e.rows {
			lines = append(lines, r.cells(s.samples, err))
		}
	}
	if len(lines) > 0 {
		fmt.Print("\n", terminalTable(lines))
	}
	switch {
	case !record || len(measured) == 0:
		return failures
	case only == "curve":
		return s.recordCurve(ctx, lines)
	case only == "consistency":
		return s.recordConsistency(ctx)
	case only == "" && failures == nil:
		return rewritePage(map[string]string{"results": markdownTable(header, lines), "hardware": s.hardware(ctx), "sizing": sizing(s.samples)})
	}
	return errors.Join(failures, s.recordPart(measured))
}

// choose selects the experiments to run.
func choose(only string, record bool) (chosen []experiment, err error) {
	wanted := strings.FieldsFunc(only, func(r rune) bool { return r == ',' || r == ' ' })
	if record && slices.ContainsFunc(wanted, isSeparate) && !isSeparate(only) {
		return nil, errors.New("RECORD takes curve and consistency each alone; name only one of them in ONLY")
	}
	var names []string
	for _, e := range experiments {
		names = append(names, e.name)
		if slices.Contains(wanted, e.name) || len(wanted) == 0 && !isSeparate(e.name) {
			chosen = append(chosen, e)
		}
	}
	for _, name := range wanted {
		if !slices.Contains(names, name) {
			return nil, fmt.Errorf("there is no experiment %q; choose among %s", name, strings.Join(names, ","))
		}
	}
	return chosen, nil
}

func allowedCPUs() (cpus []int, err error) {
	var set unix.CPUSet
	if err := unix.SchedGetaffinity(0, &set); err != nil {
		return nil, err
	}
	for cpu := 0; len(cpus) < set.Count(); cpu++ {
		if set.IsSet(cpu) {
			cpus = append(cpus, cpu)
		}
	}
	if len(cpus) < 2 {
		return nil, errors.New("this takes two CPUs, one for the lcore and one for all else")
	}
	return cpus, nil
}

// A probe takes one sample of a series.
type probe struct {
	series string
	take   func() (float64, error)
}

// alternate interleaves the probes, so that drift in the machine's speed affects them equally.
func (s *session) alternate(repeats int, probes ...probe) error {
	for range repeats {
		for _, p := range probes {
			v, err := p.take()
			if err != nil {
				return fmt.Errorf("%s: %w", p.series, err)
			}
			s.samples[p.series] = append(s.samples[p.series], v)
		}
	}
	return nil
}
