package cluster

import (
	"context"
	"errors"
	"fmt"
	"net"
	"strings"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/weir-lb/weir/config"
)

// connect rereads the credentials and certificates, so they can be replaced without a restart. Automatic
// reconnection is off, so that a message which failed is never sent later from a buffer.
func connect(ctx context.Context, c *config.Cluster, lost func(error), tolerates func(*nats.Subscription, error) bool) (*nats.Conn, error) {
	options := []nats.Option{
		nats.Name("weir " + c.Node), nats.NoReconnect(), nats.Timeout(natsTimeout), nats.FlusherTimeout(natsTimeout),
		nats.PingInterval(time.Second), nats.MaxPingsOutstanding(3),
		nats.SetCustomDialer(dialer{ctx}), nats.SkipHostLookup(),
		nats.ClosedHandler(func(*nats.Conn) { lost(errLost) }),
		// Asynchronous errors, such as a missing permission or dropped messages, end the session.
		nats.ErrorHandler(func(_ *nats.Conn, sub *nats.Subscription, err error) {
			if !tolerates(sub, err) {
				lost(err)
			}
		}),
	}
	if c.CredentialsFile != "" {
		options = append(options, nats.UserCredentials(c.CredentialsFile))
	}
	if c.TLS.CAFile != "" {
		options = append(options, nats.RootCAs(c.TLS.CAFile))
	}
	if c.TLS.CertFile != "" {
		options = append(options, nats.ClientCert(c.TLS.CertFile, c.TLS.KeyFile))
	}
	conn, err := nats.Connect(strings.Join(c.NATS, ","), options...)
	if errors.Is(err, nats.ErrAuthorization) {
		err = fmt.Errorf("%w; check cluster.credentials_file", err)
	}
	if err != nil {
		return nil, fmt.Errorf("cannot connect: %w", err)
	}
	return conn, nil
}

// A dialer gives up when weir stops.
type dialer struct{ ctx context.Context }

func (d dialer) Dial(network, address string) (net.Conn, error) {
	return (&net.Dialer{Timeout: natsTimeout}).DialContext(d.ctx, network, address)
}
