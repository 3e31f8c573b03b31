package health

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/weir-lb/weir/backends"
	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/packet/proxy"
)

const (
	// closeWait is how long a probe waits for the server's FIN, and maxUnread how much it discards meanwhile.
	closeWait = 200 * time.Millisecond
	maxUnread = 1 << 20
)

// tcpProber passes if the backend accepts a connection.
type tcpProber struct{}

func (tcpProber) probe(ctx context.Context, d dialer, c *backends.Check) error {
	return d.withTCP(ctx, c, func(net.Conn) error { return nil })
}

// withTCP ends the connection with a FIN, because resets fill servers' logs. No verdict depends on the close.
func (d dialer) withTCP(ctx context.Context, c *backends.Check, talk func(net.Conn) error) error {
	return d.withConn(ctx, "tcp", c.Target.String(), func(conn net.Conn) error {
		if socket, ok := conn.(*net.TCPConn); ok {
			defer drain(ctx, socket)
		}
		if c.ProxyProtocol == config.ProxyV2 {
			if _, err := io.WriteString(conn, proxy.Local); err != nil {
				return err
			}
		}
		return talk(conn)
	})
}

// drain reads what the server still sends, such as a greeting. The kernel resets a socket that closes with data unread.
func drain(ctx context.Context, conn *net.TCPConn) {
	if conn.CloseWrite() != nil {
		return
	}
	ctx, cancel := context.WithTimeout(ctx, closeWait)
	defer cancel()
	deadline, _ := ctx.Deadline()
	_ = conn.SetReadDeadline(deadline)
	_, _ = io.CopyN(io.Discard, conn, maxUnread)
}

// sourcePorts is the last eighth of the host's ephemeral ports.
var sourcePorts = sync.OnceValues(func() (first, count uint32) {
	low, high := uint32(32768), uint32(60999)
	if text, err := os.ReadFile("/proc/sys/net/ipv4/ip_local_port_range"); err == nil {
		_, _ = fmt.Sscan(string(text), &low, &high)
	}
	count = (high-low)/8 + 1
	return high + 1 - count, count
})

var dialed atomic.Uint32

// dialTCP chooses the source port itself, because the side that closes first keeps a minute of TIME_WAIT.
// Those sockets then stay within sourcePorts, and Linux lets a bound socket take the place of one.
func dialTCP(ctx context.Context, kernel net.Dialer, address string) (net.Conn, error) {
	first, count := sourcePorts()
	bound := kernel
	bound.Control = func(network, address string, c syscall.RawConn) (err error) {
		failed := c.Control(func(fd uintptr) {
			err = os.NewSyscallError("setsockopt", unix.SetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_REUSEADDR, 1))
		})
		if err = errors.Join(failed, err); err == nil && kernel.Control != nil {
			err = kernel.Control(network, address, c)
		}
		return err
	}
	bound.LocalAddr = &net.TCPAddr{Port: int(first + dialed.Add(1)%count)}
	conn, err := bound.DialContext(ctx, "tcp", address)
	if errors.Is(err, unix.EADDRINUSE) || errors.Is(err, unix.EADDRNOTAVAIL) {
		return kernel.DialContext(ctx, "tcp", address)
	}
	return conn, err
}
