package lab

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
)

// Bird is a running BIRD 2 routing daemon.
type Bird struct {
	*Process
	socket string
}

// StartBird runs bird inside h and waits until it answers. It logs to the process's Log.
func (l *Lab) StartBird(ctx context.Context, h *Host, config string) (*Bird, error) {
	path := filepath.Join(l.dir, h.Name+"-bird.conf")
	if err := os.WriteFile(path, []byte("log stderr all;\n"+config), 0o600); err != nil {
		return nil, err
	}
	b := &Bird{socket: filepath.Join(l.dir, h.Name+"-bird.ctl")}
	var err error
	if b.Process, err = l.Start(h, "bird", "-f", "-c", path, "-s", b.socket); err != nil {
		return nil, err
	}
	return b, b.awaitStart(ctx, func() error {
		_, err := b.Ask(ctx, "show status")
		return err
	})
}

// Ask returns what birdc prints for a command such as "show route all".
func (b *Bird) Ask(ctx context.Context, command string) (string, error) {
	out, err := exec.CommandContext(ctx, "birdc", "-s", b.socket, command).CombinedOutput()
	if err != nil {
		return string(out), fmt.Errorf("birdc %s: %w: %s", command, err, out)
	}
	return string(out), nil
}
