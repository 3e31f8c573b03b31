package main

import (
	"bufio"
	"cmp"
	"context"
	"fmt"
	"io"
	"os"
	"os/exec"
	"regexp"
	"strconv"
	"strings"
	"time"
)

// workerTimeout bounds the wait for an answer. The slowest is rte_efd's fill with 32M keys.
const workerTimeout = 15 * time.Minute

// A worker is a program that keeps its table between requests, and sleeps meanwhile.
type worker struct {
	cmd    *exec.Cmd
	input  io.Writer
	output *os.File
	lines  *bufio.Scanner
	err    error // of the start; the first request returns it
}

func startWorker(ctx context.Context, program string, args ...string) *worker {
	w := &worker{cmd: exec.CommandContext(ctx, program, args...)}
	var end *os.File
	if w.output, end, w.err = os.Pipe(); w.err != nil {
		return w
	}
	defer end.Close()
	w.cmd.Stdout, w.cmd.Stderr, w.lines = end, end, bufio.NewScanner(w.output)
	if w.input, w.err = w.cmd.StdinPipe(); w.err == nil {
		w.err = w.cmd.Start()
	}
	return w
}

func (w *worker) stop() {
	if w.cmd.Process != nil {
		_ = w.cmd.Process.Kill() // it may have ended
		_ = w.cmd.Wait()
	}
	_ = w.output.Close()
}

// lastWords ends the program, and returns what it has written.
func (w *worker) lastWords() []byte {
	_ = w.cmd.Process.Kill() // it may have ended
	_ = w.output.SetReadDeadline(time.Now().Add(time.Second))
	said, _ := io.ReadAll(w.output)
	return said
}

// ask sends a request, and returns the number in the first line that matches answer.
func (w *worker) ask(request string, answer *regexp.Regexp) (float64, error) {
	if w.err != nil {
		return 0, w.err
	}
	_, _ = fmt.Fprintln(w.input, request) // if it has ended, its output says why
	_ = w.output.SetReadDeadline(time.Now().Add(workerTimeout))
	var said strings.Builder
	for w.lines.Scan() {
		if answer.MatchString(w.lines.Text()) {
			return find(w.lines.Text(), answer)
		}
		fmt.Fprintln(&said, w.lines.Text())
	}
	return 0, fmt.Errorf("%s did not answer %q: %w\n%s", w.cmd, request, cmp.Or(w.lines.Err(), io.EOF), &said)
}

var workerAnswer = regexp.MustCompile(`^= (\S+)$`)

func (w *worker) probe(series, request string) probe {
	return probe{series, func() (float64, error) { return w.ask(request, workerAnswer) }}
}

// find is the number in the pattern's first group.
func find(text string, pattern *regexp.Regexp) (float64, error) {
	match := pattern.FindStringSubmatch(text)
	if match == nil {
		return 0, fmt.Errorf("nothing matches %s in:\n%s", pattern, text)
	}
	return strconv.ParseFloat(match[1], 64)
}

func output(cmd *exec.Cmd) (string, error) {
	out, err := cmd.CombinedOutput()
	if err != nil {
		return "", fmt.Errorf("%s: %w\n%s", cmd, err, out)
	}
	return string(out), nil
}

// goMetric matches a figure in a Go benchmark's result.
func goMetric(unit string) *regexp.Regexp {
	return regexp.MustCompile(`(?m)^Benchmark.*\s(\S+) ` + regexp.QuoteMeta(unit) + `(\s|$)`)
}

// goBenchmark runs one benchmark of a test binary on the given CPUs.
func goBenchmark(ctx context.Context, series string, cpus []int, binary, name, span, unit string) probe {
	return probe{series, func() (float64, error) {
		cmd := exec.CommandContext(ctx, "taskset", "-c", cpuList(cpus), tools+binary,
			"-test.run=^$", "-test.bench=^"+strings.ReplaceAll(name, "/", "$/^")+"$", "-test.benchtime="+span)
		cmd.Env = append(os.Environ(), "WEIR_BINARY="+weirBinary)
		out, err := output(cmd)
		if err != nil {
			return 0, err
		}
		return find(out, goMetric(unit))
	}}
}

func cpuList(cpus []int) string {
	return strings.ReplaceAll(strings.Trim(fmt.Sprint(cpus), "[]"), " ", ",")
}
