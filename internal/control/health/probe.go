// Package health runs the backends' checks, and tells the controller when their verdict changes.
package health

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"slices"
	"strings"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/weir-lb/weir/backends"
	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/control/vipprobe"
	"github.com/weir-lb/weir/internal/packet/handle"
)

// A prober runs one type of check. It returns nil for a pass, and never outlasts ctx's deadline.
type prober interface {
	probe(ctx context.Context, d dialer, c *backends.Check) error
}

var probers = map[config.CheckType]prober{
	config.CheckTCP:   tcpProber{},
	config.CheckHTTP:  httpProber{},
	config.CheckHTTPS: httpsProber{},
	config.CheckUDP:   udpProber{},
	config.CheckICMP:  icmpProber{},
}

// A dialer opens a probe's connections.
type dialer struct {
	// device, if set, is what sockets are bound to.
	device string
	// stack carries the checks with via: vip.
	stack *vipprobe.Stack
	// path, if set, takes the place of the kernel's sockets.
	path *vipprobe.Path
}

// withConn dials, runs talk and closes the connection. Reads and writes fail once ctx ends.
func (d dialer) withConn(ctx context.Context, network, address string, talk func(net.Conn) error) error {
	conn, err := d.dial(ctx, network, address)
	if err != nil {
		return err
	}
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { _ = conn.SetDeadline(time.Unix(1, 0)) })()
	return talk(conn)
}

func (d dialer) dial(ctx context.Context, network, address string) (net.Conn, error) {
	if d.path != nil {
		return d.path.Dial(ctx, network)
	}
	settings := net.Dialer{KeepAlive: -1}
	if d.device != "" {
		settings.Control = d.bind
	}
	if network == "tcp" {
		return dialTCP(ctx, settings, address)
	}
	return settings.DialContext(ctx, network, address)
}

func (d dialer) bind(_, _ string, c syscall.RawConn) (err error) {
	failed := c.Control(func(fd uintptr) { err = os.NewSyscallError("setsockopt", unix.BindToDevice(int(fd), d.device)) })
	return errors.Join(failed, err)
}

// probe runs a check once.
func probe(ctx context.Context, d dialer, c *backends.Check) error {
	ctx, cancel := context.WithTimeout(ctx, time.Duration(c.Timeout))
	defer cancel()
	if c.Via == config.ViaVIP {
		return probeVIP(ctx, d, c)
	}
	return probers[c.Type].probe(ctx, d, c)
}

// resourceErrors mean that this host is out of descriptors, ports, memory or neighbour entries.
var resourceErrors = []syscall.Errno{
	unix.EMFILE, unix.ENFILE, unix.EADDRNOTAVAIL, unix.EADDRINUSE, unix.EAGAIN, unix.ENOBUFS, unix.ENOMEM, unix.ENOSPC,
}

var errStalled = errors.New("weir got too little CPU time to wait for the answer")

// isLocal reports whether a probe failed on this host, which says nothing of the backend.
func isLocal(err error) bool {
	if call, ok := errors.AsType[*os.SyscallError](err); ok && (call.Syscall == "socket" || call.Syscall == "setsockopt") {
		return true
	}
	errno, _ := errors.AsType[syscall.Errno](err)
	return slices.Contains(resourceErrors, errno) || errors.Is(err, errStalled) || errors.Is(err, handle.ErrNoCheck)
}

func isTimeout(err error) bool {
	return errors.Is(err, os.ErrDeadlineExceeded) || errors.Is(err, context.DeadlineExceeded)
}

// cause describes a failure briefly. It truncates long text, which may come from the backend.
func cause(c *backends.Check, err error) string {
	const longest = 200
	text := err.Error()
	switch errno, isErrno := errors.AsType[syscall.Errno](err); {
	case isTimeout(err):
		text = fmt.Sprintf("no answer within %v", c.Timeout)
	case isErrno:
		text = errno.Error()
	case errors.Is(err, io.EOF), errors.Is(err, io.ErrUnexpectedEOF):
		text = "closed without a whole answer"
	case len(text) > longest:
		text = strings.ToValidUTF8(text[:longest], "") + "..."
	}
	if failure, ok := errors.AsType[*vipError](err); ok {
		return failure.describe(c, text)
	}
	if c.Type == config.CheckICMP {
		return fmt.Sprintf("icmp check of %v: %s", c.Target.Addr(), text)
	}
	return fmt.Sprintf("%s check of %v: %s", c.Type, c.Target, text)
}
