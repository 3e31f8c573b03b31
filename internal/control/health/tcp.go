package health

import (
	"context"
	"net"

	"github.com/weir-lb/weir/backends"
)

// tcpProber passes if the backend accepts a connection.
type tcpProber struct{}

func (tcpProber) probe(ctx context.Context, d dialer, c *backends.Check) error {
	return d.withTCP(ctx, c, func(net.Conn) error { return nil })
}

// withTCP ends the connection with a reset. Otherwise each probe would leave a minute of TIME_WAIT.
func (d dialer) withTCP(ctx context.Context, c *backends.Check, talk func(net.Conn) error) error {
	return d.withConn(ctx, "tcp", c.Target.String(), func(conn net.Conn) error {
		_ = conn.(*net.TCPConn).SetLinger(0) // no verdict depends on it
		return talk(conn)
	})
}
