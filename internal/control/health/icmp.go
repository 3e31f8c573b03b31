package health

import (
	"bytes"
	"context"
	"encoding/binary"
	"math/rand/v2"
	"net"

	"golang.org/x/net/icmp"
	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"

	"github.com/weir-lb/weir/backends"
)

// icmpProber passes if the backend answers a ping. Its raw socket needs CAP_NET_RAW.
type icmpProber struct{}

func (icmpProber) probe(ctx context.Context, d dialer, c *backends.Check) error {
	if d.path != nil {
		return d.path.Ping(ctx)
	}
	var request, reply icmp.Type = ipv4.ICMPTypeEcho, ipv4.ICMPTypeEchoReply
	network := "ip4:1"
	if c.Target.Addr().Is6() {
		network, request, reply = "ip6:58", ipv6.ICMPTypeEchoRequest, ipv6.ICMPTypeEchoReply
	}
	token := binary.BigEndian.AppendUint64(nil, rand.Uint64())
	ping, err := (&icmp.Message{Type: request, Body: &icmp.Echo{ID: rand.N(1 << 16), Seq: 1, Data: token}}).Marshal(nil)
	if err != nil {
		return err
	}
	return d.withConn(ctx, network, c.Target.Addr().String(), func(conn net.Conn) error {
		if _, err := conn.Write(ping); err != nil {
			return err
		}
		// The socket gets all of the backend's ICMP, answers to other probes too.
		for buffer := make([]byte, 128); ; {
			n, _, err := conn.(*net.IPConn).ReadFromIP(buffer)
			if err != nil {
				return err
			}
			if m, err := icmp.ParseMessage(reply.Protocol(), buffer[:n]); err == nil && m.Type == reply && bytes.HasSuffix(buffer[:n], token) {
				return nil
			}
		}
	})
}
