package health

import (
	"context"
	"crypto/tls"
	"net"

	"github.com/weir-lb/weir/backends"
)

// httpsProber is httpProber over TLS. It verifies no certificate: backends often have private ones,
// the probe sends no secret, and one expiry date would take them all down at once.
type httpsProber struct{}

func (httpsProber) probe(ctx context.Context, d dialer, c *backends.Check) error {
	return d.withTCP(ctx, c, func(conn net.Conn) error {
		secured := tls.Client(conn, &tls.Config{ServerName: c.Host, InsecureSkipVerify: true, NextProtos: []string{"http/1.1"}})
		defer func() { _ = secured.CloseWrite() }() // withTCP closes the rest
		return get(secured, c)
	})
}
