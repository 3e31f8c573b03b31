package vipprobe

import (
	"context"
	"errors"
	"net"
	"net/netip"

	"github.com/weir-lb/weir/internal/packet/wire"
)

// An ICMP echo has its identifier at echoID.
const echoID, echoSize = 4, 8

// icmpNumbers are the protocol, types and codes of one IP version's ICMP.
type icmpNumbers struct{ protocol, request, reply, timeExceeded, unreachable, portCode uint8 }

func icmpOf(a netip.Addr) icmpNumbers {
	if a.Is4() {
		return icmpNumbers{protocol: wire.ICMP, request: 8, reply: 0, timeExceeded: 11, unreachable: 3, portCode: 3}
	}
	return icmpNumbers{protocol: wire.ICMPv6, request: 128, reply: 129, timeExceeded: 3, unreachable: 1, portCode: 4}
}

// Ping returns nil once the target has answered an echo request.
func (p *Path) Ping(ctx context.Context) error {
	numbers := icmpOf(p.Target.Addr())
	e, err := p.open(ctx, numbers.protocol, netip.AddrPortFrom(p.Target.Addr(), 0))
	if err != nil {
		return err
	}
	defer e.Close()
	request := make([]byte, echoSize)
	request[0] = numbers.request
	be.PutUint16(request[echoID:], e.port)
	if err = e.send(request); err == nil {
		_, err = e.next(nil)
	}
	return err
}

type udpConn struct {
	*endpoint
	last []byte // the latest datagram sent
}

func dialUDP(ctx context.Context, p *Path) (net.Conn, error) {
	e, err := p.open(ctx, wire.UDP, p.Target)
	if err != nil {
		return nil, err
	}
	return &udpConn{endpoint: e}, nil
}

func (c *udpConn) Write(b []byte) (int, error) {
	c.last = append(c.withPorts(wire.UDPSize), b...)
	be.PutUint16(c.last[wire.UDPLength:], uint16(len(c.last)))
	return len(b), c.send(c.last)
}

func (c *udpConn) Read(b []byte) (int, error) {
	for {
		p, err := c.next(nil)
		if err == nil {
			return copy(b, p.Transport[wire.UDPSize:]), nil
		}
		if errors.Is(err, errResend) {
			err = c.send(c.last)
		}
		if err != nil {
			return 0, err
		}
	}
}
