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

// connect reads the credentials and certificates anew, so they can be replaced without a restart.
// The client does not reconnect by itself, and so never sends later what failed now.
func connect(ctx context.Context, c *config.Cluster, lost func(error)) (*nats.Conn, error) {
	options := []nats.Option{
		nats.Name("weir " + c.Node), nats.NoReconnect(), nats.Timeout(patience), nats.FlusherTimeout(patience),
		nats.PingInterval(time.Second), nats.MaxPingsOutstanding(3),
		nats.SetCustomDialer(dialer{ctx}), nats.SkipHostLookup(),
		nats.ClosedHandler(func(*nats.Conn) { lost(errLost) }),
		// Such as a permission that is missing, or messages that were dropped.
		nats.ErrorHandler(func(_ *nats.Conn, _ *nats.Subscription, err error) { lost(err) }),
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
	return (&net.Dialer{Timeout: patience}).DialContext(d.ctx, network, address)
}
