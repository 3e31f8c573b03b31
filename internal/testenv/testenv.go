// Package testenv checks what a test needs from its host. A test that lacks something
// is skipped, except under CI=true, where it fails: CI must run everything.
package testenv

import (
	"os"
	"os/exec"
	"testing"
)

// Missing ends a test whose prerequisite is absent. The reason should name the fix.
func Missing(tb testing.TB, reason string) {
	tb.Helper()
	if os.Getenv("CI") == "true" {
		tb.Fatalf("missing in CI: %s", reason)
	}
	tb.Skipf("missing: %s", reason)
}

// Root ends the test unless it runs as root. With -short it always skips, even in CI,
// so that `make test-quick` runs the same tests for every user.
func Root(tb testing.TB) {
	tb.Helper()
	if testing.Short() {
		tb.Skip("needs root")
	}
	if os.Geteuid() != 0 {
		Missing(tb, "root, which `make test` gets through sudo")
	}
}

// Commands ends the test unless every named program is on PATH.
func Commands(tb testing.TB, names ...string) {
	tb.Helper()
	for _, name := range names {
		if _, err := exec.LookPath(name); err != nil {
			Missing(tb, "the command "+name+", which `scripts/setup.sh test` installs")
		}
	}
}
