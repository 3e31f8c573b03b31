package lab

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"

	"github.com/weir-lb/weir/internal/report"
)

// ErrReloadRefused says that weir kept its old config.
var ErrReloadRefused = errors.New("weir refused the reload")

// Weir is a running `weir run`.
type Weir struct {
	*Process
	Socket, ConfigPath string

	binary string
	lab    *Lab
	host   *Host
}

// StartWeir runs binary inside h and waits until it forwards. The config gains an admin socket.
func (l *Lab) StartWeir(ctx context.Context, h *Host, binary, config string) (*Weir, error) {
	w := &Weir{
		Socket:     filepath.Join(l.dir, h.Name, "weir.sock"), // weir must make the folder
		binary:     binary,
		lab:        l,
		host:       h,
		ConfigPath: filepath.Join(l.dir, h.Name+".yaml"),
	}
	if err := w.Configure(config); err != nil {
		return nil, err
	}
	if err := w.Resume(ctx); err != nil {
		return nil, err
	}
	return w, nil
}

// Resume restarts a stopped weir from its config file, and waits until it forwards. Process and its log
// then belong to the new run.
func (w *Weir) Resume(ctx context.Context) error {
	process, err := w.lab.Start(w.host, w.binary, "run", "-c", w.ConfigPath)
	if err != nil {
		return err
	}
	w.Process = process
	return w.awaitStart(ctx, func() error {
		_, err := w.Status(ctx)
		return err
	})
}

// Restart ends weir with SIGTERM or SIGKILL and resumes it.
func (w *Weir) Restart(ctx context.Context, signal syscall.Signal) error {
	end := w.Stop
	if signal == syscall.SIGKILL {
		end = w.Kill
	}
	if err := end(); err != nil {
		return fmt.Errorf("%w\n%s", err, w.Log())
	}
	return w.Resume(ctx)
}

// Configure rewrites the config file without telling weir.
func (w *Weir) Configure(config string) error {
	return os.WriteFile(w.ConfigPath, fmt.Appendf(nil, "%s\nadmin: {socket: %q}\n", config, w.Socket), 0o600)
}

// Reload rewrites the config file, sends SIGHUP and waits for weir's verdict.
func (w *Weir) Reload(ctx context.Context, config string) error {
	seen := len(w.Log())
	if err := w.Configure(config); err != nil {
		return err
	}
	if err := w.Signal(syscall.SIGHUP); err != nil {
		return err
	}
	return Await(ctx, "the reload", func() (bool, error) {
		news := w.Log()[seen:]
		if strings.Contains(news, "reload failed") {
			return false, fmt.Errorf("%w: %s", ErrReloadRefused, news)
		}
		return strings.Contains(news, "reloaded"), w.Alive()
	})
}

// Command runs a weir command against this instance and returns its standard output.
func (w *Weir) Command(ctx context.Context, args ...string) ([]byte, error) {
	cmd := exec.CommandContext(ctx, w.binary, args...)
	cmd.Args = append(cmd.Args, "--socket", w.Socket)
	// A binary built with -race would otherwise sleep for a second as it exits.
	cmd.Env = append(os.Environ(), "GORACE=atexit_sleep_ms=0")
	var stderr bytes.Buffer
	cmd.Stderr = &stderr
	out, err := cmd.Output()
	if err != nil {
		return out, fmt.Errorf("%s: %w: %s", cmd, err, &stderr)
	}
	return out, nil
}

// Status returns what `weir status --json` prints.
func (w *Weir) Status(ctx context.Context) (status report.Status, err error) {
	out, err := w.Command(ctx, "status", "--json")
	if err == nil {
		err = json.Unmarshal(out, &status)
	}
	return status, err
}

// AwaitEstablished waits until the EFD table holds at least n flows.
func (w *Weir) AwaitEstablished(ctx context.Context, n int) error {
	return Await(ctx, fmt.Sprintf("%d established flows", n), func() (bool, error) {
		status, err := w.Status(ctx)
		return status.Flows.Established >= uint64(n), err
	})
}
