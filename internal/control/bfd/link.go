package bfd

import (
	"encoding/binary"
	"errors"
	"math/rand/v2"
	"net"
	"net/netip"
	"syscall"

	wire "github.com/osrg/gobgp/v4/pkg/packet/bfd"
	"golang.org/x/sys/unix"
)

const (
	controlPort     = 3784
	firstSourcePort = 49152
	// fullTTL shows that a packet has crossed no router.
	fullTTL = 255
	// networkControl is the traffic class CS6.
	networkControl = 0xc0
	// unsupportedFlags are Authentication Present and Multipoint, in a packet's second byte.
	unsupportedFlags = 0x04 | 0x01
)

// Ends are a session's addresses. Local is zero to let the kernel choose. Link-local ones have a zone.
type Ends struct{ Local, Remote netip.Addr }

// A link is a session's two sockets. The receiving one is connected to the router's address and any port,
// so the kernel sorts the packets of all sessions on the one control port.
type link struct {
	Ends
	sourcePort uint16
	in, out    *net.UDPConn
	received   chan wire.BFDHeader
}

func newLink(ends Ends) *link { return &link{Ends: ends, received: make(chan wire.BFDHeader, 16)} }

func (l *link) reopen() (err error) {
	l.close()
	if l.sourcePort == 0 {
		l.sourcePort = uint16(firstSourcePort + rand.N(1<<16-firstSourcePort))
	}
	if l.out, err = l.dial(l.sourcePort, controlPort); err != nil {
		l.sourcePort = 0 // it may be taken
		return err
	}
	if l.in, err = l.dial(controlPort, 0); err == nil {
		go l.read(l.in)
	}
	return err
}

func (l *link) dial(from, to uint16) (*net.UDPConn, error) {
	level, ttl, class, report := unix.IPPROTO_IP, unix.IP_TTL, unix.IP_TOS, unix.IP_RECVTTL
	if l.Remote.Is6() {
		level, ttl, class, report = unix.IPPROTO_IPV6, unix.IPV6_UNICAST_HOPS, unix.IPV6_TCLASS, unix.IPV6_RECVHOPLIMIT
	}
	d := net.Dialer{LocalAddr: net.UDPAddrFromAddrPort(netip.AddrPortFrom(l.Local, from))}
	d.Control = func(_, _ string, c syscall.RawConn) (err error) {
		failed := c.Control(func(fd uintptr) {
			set := func(level, option, value int) error { return unix.SetsockoptInt(int(fd), level, option, value) }
			err = errors.Join(set(unix.SOL_SOCKET, unix.SO_REUSEADDR, 1), set(level, ttl, fullTTL), set(level, class, networkControl), set(level, report, 1))
		})
		return errors.Join(failed, err)
	}
	conn, err := d.Dial("udp", netip.AddrPortFrom(l.Remote, to).String())
	if err != nil {
		return nil, err
	}
	return conn.(*net.UDPConn), nil
}

func (l *link) read(conn *net.UDPConn) {
	packet, control := make([]byte, 256), make([]byte, 64)
	for {
		n, controlSize, _, _, err := conn.ReadMsgUDPAddrPort(packet, control)
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if p, ok := parse(packet[:max(n, 0)]); err == nil && ok && fromLink(control[:controlSize]) {
			select {
			case l.received <- p:
			default:
			}
		}
	}
}

func parse(b []byte) (p wire.BFDHeader, ok bool) {
	ok = p.UnmarshalBinary(b) == nil && p.Version == 1 && p.DetectTimeMultiplier != 0 && p.MyDiscriminator != 0 && b[1]&unsupportedFlags == 0
	return p, ok
}

func fromLink(control []byte) bool {
	messages, _ := unix.ParseSocketControlMessage(control)
	return len(messages) == 1 && len(messages[0].Data) == 4 && binary.NativeEndian.Uint32(messages[0].Data) == fullTTL
}

func (l *link) send(p wire.BFDHeader) error {
	if l.out == nil {
		return net.ErrClosed
	}
	b, err := p.MarshalBinary()
	if err != nil {
		return err
	}
	if _, err = l.out.Write(b); errors.Is(err, unix.ECONNREFUSED) { // that was about an earlier packet
		_, err = l.out.Write(b)
	}
	return err
}

func (l *link) close() {
	for _, conn := range []*net.UDPConn{l.in, l.out} {
		if conn != nil {
			_ = conn.Close()
		}
	}
	l.in, l.out = nil, nil
}
