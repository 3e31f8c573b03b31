package health

import (
	"context"
	"errors"
	"net"
	"time"

	"github.com/weir-lb/weir/backends"
)

var errSilent = errors.New("no answer, and none to a ping")

// udpProber sends an empty datagram. An answer passes and an ICMP error fails. Silence could be a live
// server or a dead host, so a ping then decides.
type udpProber struct{}

func (udpProber) probe(ctx context.Context, d dialer, c *backends.Check) error {
	half, cancel := context.WithTimeout(ctx, time.Duration(c.Timeout)/2)
	defer cancel()
	err := d.withConn(half, "udp", c.Target.String(), func(conn net.Conn) error {
		if _, err := conn.Write(nil); err != nil {
			return err
		}
		_, err := conn.Read(make([]byte, 1))
		return err
	})
	if !isTimeout(err) {
		return err
	}
	if err = (icmpProber{}).probe(ctx, d, c); isTimeout(err) {
		return errSilent
	}
	return err
}
