package vm

import (
	"context"
	"fmt"
	"os"
	"strconv"
	"strings"
)

// Job is a script running in the guest.
type Job struct {
	guest *Guest
	name  string
}

// Start runs a script under `bash -e`, as root, without waiting for it. Jobs run side by side.
func (g *Guest) Start(script string) (*Job, error) {
	j := &Job{guest: g, name: strconv.FormatInt(g.jobs.Add(1), 10)}
	text := fmt.Appendf(nil, "echo $$ >/run/jobs/%s.pid\n%s\n", j.name, script)
	if err := os.WriteFile(g.path(j.file(".sh")), text, 0o600); err != nil {
		return nil, err
	}
	_, err := fmt.Fprintln(g.serial, j.name)
	return j, err
}

// Run runs a script to its end and returns its output. A status other than 0 is an error.
func (g *Guest) Run(ctx context.Context, script string) (string, error) {
	j, err := g.Start(script)
	if err != nil {
		return "", err
	}
	status, err := j.Wait(ctx)
	if err == nil && status != 0 {
		err = fmt.Errorf("exit status %d", status)
	}
	if err != nil {
		err = fmt.Errorf("in the guest: %s: %w: %s", script, err, j.Output())
	}
	return j.Output(), err
}

func (j *Job) file(suffix string) string { return "jobs/" + j.name + suffix }

// Output returns the standard output and error so far.
func (j *Job) Output() string { return j.guest.read(j.file(".out")) }

// Ended reports whether Wait would return at once.
func (j *Job) Ended() bool { return strings.HasSuffix(j.guest.read(j.file(".status")), "\n") }

// Wait returns the script's exit status.
func (j *Job) Wait(ctx context.Context) (int, error) {
	if err := j.guest.await(ctx, "the script to end", j.Ended); err != nil {
		return 0, err
	}
	return strconv.Atoi(strings.TrimSpace(j.guest.read(j.file(".status"))))
}

// Signal sends a signal such as "TERM" to the script, or to the program that it became with exec.
func (j *Job) Signal(ctx context.Context, signal string) error {
	_, err := j.guest.Run(ctx, fmt.Sprintf(
		"until [[ -s %s ]]; do sleep 0.1; done; kill -%s $(<%[1]s)", "/run/"+j.file(".pid"), signal))
	return err
}
