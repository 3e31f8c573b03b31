package admin

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"strings"
	"syscall"

	"golang.org/x/sys/unix"
)

const (
	socketMode = 0o660
	// maxPath is what fits in a sockaddr_un.
	maxPath = len(unix.RawSockaddrUnix{}.Path) - 1
)

// ErrInUse says that another weir holds the socket.
var ErrInUse = errors.New("another weir is already running")

// address is path as the kernel should see it.
func address(path string) (string, error) {
	if strings.HasPrefix(path, "@") {
		path = "./" + path // or it would be an abstract socket, which has no permissions
	}
	if path == "" || len(path) > maxPath {
		return "", fmt.Errorf("the socket path %q has %d bytes; it needs 1 to %d", path, len(path), maxPath)
	}
	return path, nil
}

// lock claims path until the returned file is closed or the process ends. The lock file is never removed,
// because two new processes could then each lock a different file.
func lock(path string) (*os.File, error) {
	if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
		return nil, err
	}
	f, err := os.OpenFile(path+".lock", os.O_CREATE|os.O_RDONLY|unix.O_NOFOLLOW|unix.O_NONBLOCK, 0o600)
	if err != nil {
		return nil, err
	}
	switch err = unix.Flock(int(f.Fd()), unix.LOCK_EX|unix.LOCK_NB); {
	case err == nil:
		return f, nil
	case errors.Is(err, unix.EWOULDBLOCK):
		err = fmt.Errorf("%w; stop it, or give this one its own admin.socket", ErrInUse)
	default:
		err = fmt.Errorf("lock %q: %w", f.Name(), err)
	}
	return nil, errors.Join(err, f.Close())
}

// removeStale clears away the socket of a process that is gone, and nothing else.
func removeStale(path string) error {
	info, err := os.Lstat(path)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return nil
	case err != nil:
		return err
	case info.Mode().Type() != fs.ModeSocket:
		return errors.New("something other than a socket is there; move it, or choose another admin.socket")
	}
	conn, err := net.Dial("unix", path)
	switch {
	case err == nil:
		return errors.Join(errors.New("another program listens there; choose another admin.socket"), conn.Close())
	case errors.Is(err, unix.ECONNREFUSED):
		return os.Remove(path)
	}
	return fmt.Errorf("it may belong to another program: %w", err)
}

// bind creates the socket. Linux gives the file the unbound socket's mode minus the umask, so it is never
// more open than socketMode. The Chmod only undoes the umask.
func bind(path string) (net.Listener, error) {
	if err := removeStale(path); err != nil {
		return nil, err
	}
	config := net.ListenConfig{Control: func(_, _ string, c syscall.RawConn) (err error) {
		failed := c.Control(func(fd uintptr) { err = unix.Fchmod(int(fd), socketMode) })
		return errors.Join(failed, err)
	}}
	listener, err := config.Listen(context.Background(), "unix", path)
	if err != nil {
		return nil, err
	}
	if err := os.Chmod(path, socketMode); err != nil {
		return nil, errors.Join(err, listener.Close())
	}
	return listener, nil
}
