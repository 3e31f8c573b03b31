package vipprobe

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"time"

	"golang.org/x/sys/unix"

	"github.com/weir-lb/weir/internal/packet/wire"
)

var (
	errResend    = errors.New("the packet must be sent again")
	errForwarded = errors.New("the backend routes the probe on, so it lacks the VIP; add the VIP to it")
)

// An endpoint is this host's end of one exchange. One goroutine at a time uses it.
type endpoint struct {
	ctx         context.Context
	path        *Path
	protocol    uint8
	port        uint16
	remote      netip.AddrPort
	reservation int
	lastHop     bool
	received    chan *wire.Packet
}

func (p *Path) open(ctx context.Context, protocol uint8, remote netip.AddrPort) (*endpoint, error) {
	e := &endpoint{ctx: ctx, path: p, protocol: protocol, remote: remote, lastHop: p.lastHop(), received: make(chan *wire.Packet, 64)}
	return e, p.stack.register(e)
}

// withPorts returns a TCP or UDP header of this size.
func (e *endpoint) withPorts(size int) []byte {
	b := make([]byte, size)
	be.PutUint16(b[wire.SrcPort:], e.port)
	be.PutUint16(b[wire.DstPort:], e.remote.Port())
	return b
}

// send adds the IP header and the checksum to a message.
func (e *endpoint) send(message []byte) error {
	to := wire.AddrOf(e.remote.Addr())
	packet := make([]byte, to.HeaderSize()+len(message))
	transport := wire.PutIP(packet, wire.AddrOf(e.path.Source), to, e.protocol, len(message))
	copy(transport, message)
	wire.SetChecksum(packet, transport, e.protocol)
	if e.lastHop && to.Is4() {
		packet[wire.IPv4TTL] = 1
		wire.SetIPv4Checksum(packet)
	} else if e.lastHop {
		packet[wire.IPv6HopLimit] = 1
	}
	return e.path.socket.send(e.path.index, e.path.Frame(packet))
}

// next waits for an answer. It gives errResend when resend fires, which may be nil.
func (e *endpoint) next(resend <-chan time.Time) (*wire.Packet, error) {
	select {
	case p := <-e.received:
		if p.IsICMPError() {
			return nil, e.explain(p)
		}
		e.path.answered.Store(true)
		return p, nil
	case <-resend:
		return nil, errResend
	case <-e.ctx.Done():
		return nil, e.ctx.Err()
	}
}

func (e *endpoint) explain(p *wire.Packet) error {
	kinds, kind, code := icmpOf(e.remote.Addr()), p.Transport[0], p.Transport[1]
	switch {
	case kind == kinds.timeExceeded && p.Src.IP() == e.remote.Addr(): // only a holder of the VIP answers from it
		e.path.noteTranslator()
		e.lastHop = false
		return errResend
	case kind == kinds.timeExceeded && e.lastHop:
		return errForwarded
	case kind == kinds.unreachable && code == kinds.portCode:
		return unix.ECONNREFUSED
	}
	return fmt.Errorf("%v answers with ICMP type %d, code %d; check that the backend has the VIP, and its firewall", p.Src.IP(), kind, code)
}

// With these, an endpoint has most of net.Conn. Its context is its deadline.

func (e *endpoint) Close() error {
	e.path.stack.unregister(e)
	return nil
}

func (e *endpoint) LocalAddr() net.Addr            { return &net.IPAddr{IP: e.path.Source.AsSlice()} }
func (e *endpoint) RemoteAddr() net.Addr           { return &net.IPAddr{IP: e.remote.Addr().AsSlice()} }
func (*endpoint) SetDeadline(time.Time) error      { return nil }
func (*endpoint) SetReadDeadline(time.Time) error  { return nil }
func (*endpoint) SetWriteDeadline(time.Time) error { return nil }
