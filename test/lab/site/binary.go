package site

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"
)

var buildDir string

// Main is the TestMain of a package that uses sites or binaries.
func Main(m *testing.M) {
	var err error
	if buildDir, err = os.MkdirTemp("", "weir-test-"); err != nil {
		panic(err)
	}
	defer os.RemoveAll(buildDir)
	m.Run()
}

// Each returns the binary that its environment variable names, or else builds one on first use.
var (
	Binary     = binaryFrom("WEIR_BINARY")
	RaceBinary = binaryFrom("WEIR_RACE_BINARY", "-race")
)

func binaryFrom(variable string, flags ...string) func() (string, error) {
	return sync.OnceValues(func() (string, error) {
		if path := os.Getenv(variable); path != "" {
			return filepath.Abs(path)
		}
		path := filepath.Join(buildDir, "weir"+strings.Join(flags, ""))
		cmd := exec.Command("go", "build", "-buildvcs=false", "-o", path)
		cmd.Args = append(append(cmd.Args, flags...), "github.com/weir-lb/weir/cmd/weir")
		if out, err := cmd.CombinedOutput(); err != nil {
			return "", fmt.Errorf("%s: %w\n%s", cmd, err, out)
		}
		return path, nil
	})
}
