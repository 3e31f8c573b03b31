// Package test runs the real weir binary as its users do.
package test

import (
	"context"
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/weir-lb/weir/internal/report"
	labsite "github.com/weir-lb/weir/test/lab/site"
)

func TestMain(m *testing.M) { labsite.Main(m) }

func plainBinary(t *testing.T) string { return must(labsite.Binary())(t) }

func raceBinary(t *testing.T) string { return must(labsite.RaceBinary())(t) }

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// must(f())(t) is f's result, or the end of the test.
func must[T any](result T, err error) func(*testing.T) T {
	return func(t *testing.T) T {
		t.Helper()
		check(t, err)
		return result
	}
}

// writeFile returns the path of a new file with this content.
func writeFile[T string | []byte](t *testing.T, name string, content T) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), name)
	check(t, os.WriteFile(path, []byte(content), 0o644))
	return path
}

// outcome is what a finished command left behind.
type outcome struct {
	args           []string
	code           int
	stdout, stderr string
}

func command(t *testing.T, args ...string) *exec.Cmd {
	t.Helper()
	binary := plainBinary(t)
	ctx, cancel := context.WithTimeout(t.Context(), 3*time.Minute)
	t.Cleanup(cancel)
	return exec.CommandContext(ctx, binary, args...)
}

func finish(t *testing.T, cmd *exec.Cmd) outcome {
	t.Helper()
	var stdout, stderr strings.Builder
	cmd.Stdout, cmd.Stderr = &stdout, &stderr
	if err := cmd.Run(); cmd.ProcessState == nil {
		t.Fatal(err)
	}
	return outcome{cmd.Args[1:], cmd.ProcessState.ExitCode(), stdout.String(), stderr.String()}
}

func weir(t *testing.T, args ...string) outcome {
	t.Helper()
	return finish(t, command(t, args...))
}

// succeeded returns the output of a command that must have worked without a word of complaint.
func (o outcome) succeeded(t *testing.T) string {
	t.Helper()
	if o.code != 0 || o.stderr != "" {
		t.Fatalf("weir %q: exit status %d\n%s", o.args, o.code, o.stderr)
	}
	return o.stdout
}

func (o outcome) failed(t *testing.T, code int, complaint string) {
	t.Helper()
	if o.code != code || !strings.Contains(o.stderr, complaint) || o.stdout != "" {
		t.Errorf("weir %q: want exit status %d and %q; got %d\nstdout: %s\nstderr: %s",
			o.args, code, complaint, o.code, o.stdout, o.stderr)
	}
}

func decode[T any](t *testing.T, text string) (value T) {
	t.Helper()
	if err := json.Unmarshal([]byte(text), &value); err != nil {
		t.Fatalf("%v in %q", err, text)
	}
	return value
}

// checkAccounts fails unless every packet is accounted for, and every drop has a reason.
func checkAccounts(t *testing.T, s report.Status) {
	t.Helper()
	var explained uint64
	for _, n := range s.Drops {
		explained += n
	}
	if p := s.Packets; p.Received != p.Forwarded+p.ToKernel+p.Dropped || explained != p.Dropped {
		t.Errorf("the counters do not add up: %+v, drops %v", p, s.Drops)
	}
}
