package lab

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"time"
)

// Process is a program running inside a host. It ends with the lab at the latest.
type Process struct {
	cmd     *exec.Cmd
	logPath string
	exited  chan struct{}
	outcome error // set before exited is closed
}

// Start runs a program inside h and collects its output.
func (l *Lab) Start(h *Host, program string, args ...string) (*Process, error) {
	log, err := os.CreateTemp(l.dir, filepath.Base(program)+"-*.log")
	if err != nil {
		return nil, err
	}
	defer log.Close()
	p := &Process{cmd: exec.Command(program, args...), logPath: log.Name(), exited: make(chan struct{})}
	p.cmd.Stdout, p.cmd.Stderr = log, log
	killWithParent(p.cmd)
	started := make(chan struct{})
	go func() {
		defer close(p.exited)
		p.outcome = h.Do(func() error {
			if err := p.cmd.Start(); err != nil {
				return err
			}
			close(started)
			return p.cmd.Wait()
		})
	}()
	select {
	case <-started:
	case <-p.exited:
	}
	if p.cmd.Process == nil {
		return nil, p.outcome
	}
	l.onClose(p.Kill)
	return p, nil
}

// Log returns all that the process has printed.
func (p *Process) Log() string {
	text, err := os.ReadFile(p.logPath)
	if err != nil {
		return err.Error()
	}
	return string(text)
}

// Signal sends a signal, unless the process has ended.
func (p *Process) Signal(signal syscall.Signal) error {
	if err := p.cmd.Process.Signal(signal); !errors.Is(err, os.ErrProcessDone) {
		return err
	}
	return nil
}

// Stop sends SIGTERM and returns an error unless the process exits with status 0.
func (p *Process) Stop() error {
	if err := p.Signal(syscall.SIGTERM); err != nil {
		return err
	}
	select {
	case <-p.exited:
		return p.outcome
	case <-time.After(requestTimeout):
		return errors.Join(fmt.Errorf("still running %s after SIGTERM", requestTimeout), p.Kill())
	}
}

// Wait returns the exit status of a process that ends by itself.
func (p *Process) Wait(ctx context.Context) (int, error) {
	if err := Await(ctx, p.cmd.Path+" to end", func() (bool, error) { return p.Alive() != nil, nil }); err != nil {
		return 0, err
	}
	return p.cmd.ProcessState.ExitCode(), nil
}

// Kill sends SIGKILL and waits for the end.
func (p *Process) Kill() error {
	if err := p.Signal(syscall.SIGKILL); err != nil {
		return err
	}
	<-p.exited
	return nil
}

// awaitStart waits until probe succeeds. If it never does, the error has the process's log.
func (p *Process) awaitStart(ctx context.Context, probe func() error) error {
	err := Await(ctx, p.cmd.Path+" to start", func() (bool, error) { return probe() == nil, p.Alive() })
	if err != nil {
		return fmt.Errorf("%w\n%s", err, p.Log())
	}
	return nil
}

// Alive returns an error once the process has ended.
func (p *Process) Alive() error {
	select {
	case <-p.exited:
		return fmt.Errorf("%s ended: %s", p.cmd.Path, p.cmd.ProcessState)
	default:
		return nil
	}
}

// PID is the process's id.
func (p *Process) PID() int { return p.cmd.Process.Pid }
