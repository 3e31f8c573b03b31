package health

import (
	"context"
	"crypto/tls"
	"net"

	"github.com/weir-lb/weir/backends"
)

// anyCertificate verifies nothing. A backend's certificate names the service, not the address that
// is checked, and the probe sends no secret.
var anyCertificate = &tls.Config{InsecureSkipVerify: true, NextProtos: []string{"http/1.1"}}

// httpsProber is httpProber over TLS.
type httpsProber struct{}

func (httpsProber) probe(ctx context.Context, d dialer, c *backends.Check) error {
	return d.withTCP(ctx, c, func(conn net.Conn) error {
		secured := tls.Client(conn, anyCertificate)
		defer secured.Close()
		return get(secured, c)
	})
}
