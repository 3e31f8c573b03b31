package vipprobe

import (
	"context"
	"errors"
	"hash/maphash"
	"io"
	"net"
	"net/netip"
	"time"

	"golang.org/x/sys/unix"

	"github.com/weir-lb/weir/internal/packet/wire"
)

// The TCP header's fields and flags (RFC 9293).
const (
	seqField, ackField, windowField = 4, 8, 14
	fin, syn, rst, psh, ack         = 1, 2, 4, 8, 16
	mssOption, mssOptionSize        = 2, 4
)

const (
	// sendSize is the segment that every peer takes. maxMSS fits any path that the answers may take.
	sendSize, maxMSS = 536, 1220
	window           = 32 << 10
	firstResend      = 200 * time.Millisecond
	// closeWait is how long a closed connection waits for the server's FIN, and maxUnread how much it discards meanwhile.
	closeWait, maxUnread = 2 * time.Second, 1 << 20
)

var sequenceSeed = maphash.MakeSeed()

// A tcpConn is as much of a TCP client as a probe needs. It has one segment in flight, and takes
// segments only in order. It handles packets only while it is called.
type tcpConn struct {
	*endpoint
	// acked and sent are SND.UNA and SND.NXT, and expected is RCV.NXT.
	acked, sent, expected uint32
	established, ended    bool // by the server's SYN and FIN
	reset                 bool
	unread                []byte
}

func dialTCP(ctx context.Context, p *Path) (net.Conn, error) {
	e, err := p.open(ctx, wire.TCP, p.Target)
	if err != nil {
		return nil, err
	}
	// It rises with the clock, so that a server in TIME_WAIT accepts the same ports again (RFC 6528).
	first := uint32(maphash.Comparable(sequenceSeed, netip.AddrPortFrom(p.Target.Addr(), e.port))) + uint32(time.Now().UnixNano()>>6)
	c := &tcpConn{endpoint: e, acked: first, sent: first}
	if err := c.deliver(syn, nil); err != nil {
		_ = e.Close()
		return nil, err
	}
	return c, nil
}

func (c *tcpConn) segment(flags uint8, seq uint32, data []byte) error {
	b := c.withPorts(wire.TCPSize)
	if flags&syn != 0 {
		b = be.AppendUint16(append(b, mssOption, mssOptionSize), uint16(min(maxMSS, max(c.path.MTU-wire.IPv6Size-wire.TCPSize, sendSize))))
	}
	be.PutUint32(b[seqField:], seq)
	be.PutUint32(b[ackField:], c.expected)
	be.PutUint16(b[windowField:], window)
	b[wire.TCPDataOffset], b[wire.TCPFlags] = uint8(len(b)/4)<<4, flags
	return c.send(append(b, data...))
}

// deliver sends a segment until the server has acknowledged it.
func (c *tcpConn) deliver(flags uint8, data []byte) error {
	seq := c.sent
	if c.sent += uint32(len(data)); flags&(syn|fin) != 0 {
		c.sent++
	}
	for wait := firstResend; ; wait *= 2 {
		err := c.segment(flags, seq, data)
		for resend := time.After(wait); err == nil && c.acked != c.sent; {
			err = c.step(resend)
		}
		if !errors.Is(err, errResend) {
			return err
		}
	}
}

// step handles one segment from the server.
func (c *tcpConn) step(resend <-chan time.Time) error {
	p, err := c.next(resend)
	if err != nil {
		return err
	}
	seq, acked := be.Uint32(p.Transport[seqField:]), be.Uint32(p.Transport[ackField:])
	if !c.established {
		return c.handshake(p.Flags, seq, acked)
	}
	if p.Flags&rst != 0 {
		if c.reset = seq-c.expected < window; c.reset {
			return unix.ECONNRESET
		}
		return nil
	}
	if p.Flags&ack != 0 && acked-c.acked <= c.sent-c.acked {
		c.acked = acked
	}
	data := p.Transport[min(int(p.Transport[wire.TCPDataOffset]>>4)*4, len(p.Transport)):]
	if len(data) == 0 && p.Flags&(syn|fin) == 0 {
		return nil
	}
	if known := c.expected - seq; known <= uint32(len(data)) && !c.ended && p.Flags&syn == 0 && len(c.unread) < maxUnread {
		c.unread, c.expected = append(c.unread, data[known:]...), seq+uint32(len(data))
		if c.ended = p.Flags&fin != 0; c.ended {
			c.expected++
		}
	}
	return c.segment(ack, c.sent, nil)
}

func (c *tcpConn) handshake(flags uint8, seq, acked uint32) error {
	switch ours := acked == c.sent; {
	case flags&ack == 0:
	case ours && flags&rst != 0:
		return unix.ECONNREFUSED
	case ours && flags&syn != 0:
		c.established, c.acked, c.expected = true, acked, seq+1
		return c.segment(ack, c.sent, nil)
	case !ours && flags&rst == 0: // the server still has an old connection on these ports
		return c.segment(rst, acked, nil)
	}
	return nil
}

func (c *tcpConn) Write(b []byte) (n int, err error) {
	for n < len(b) {
		if c.reset {
			return n, unix.ECONNRESET
		}
		part := b[n:min(n+sendSize, len(b))]
		if err = c.deliver(psh|ack, part); err != nil {
			return n, err
		}
		n += len(part)
	}
	return n, nil
}

func (c *tcpConn) Read(b []byte) (int, error) {
	for len(c.unread) == 0 {
		switch {
		case c.ended:
			return 0, io.EOF
		case c.reset:
			return 0, unix.ECONNRESET
		}
		if err := c.step(nil); err != nil {
			return 0, err
		}
	}
	n := copy(b, c.unread)
	c.unread = c.unread[n:]
	return n, nil
}

// Close exchanges FINs in the background. Only a server that does not close in time gets a reset.
func (c *tcpConn) Close() error {
	go func() {
		defer c.endpoint.Close()
		if c.reset {
			return
		}
		var cancel context.CancelFunc
		c.ctx, cancel = context.WithTimeout(context.Background(), closeWait)
		defer cancel()
		if c.deliver(fin|ack, nil) == nil {
			_, _ = io.CopyN(io.Discard, c, maxUnread)
		}
		if !c.ended && !c.reset {
			_ = c.segment(rst, c.sent, nil)
		}
	}()
	return nil
}
