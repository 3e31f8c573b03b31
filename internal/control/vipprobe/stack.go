// Package vipprobe talks to a VIP on one chosen backend, through the service's own encapsulation.
//
// The kernel's sockets cannot do that without tunnel devices and routes, and would lose the answers to
// rp_filter or because the VIP is the host's own. So probes leave through a packet socket on the port's
// kernel interface, and another copies the answers before the kernel routes them. No lcore parses a probe.
package vipprobe

import (
	"errors"
	"net/netip"
	"os"
	"slices"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"github.com/weir-lb/weir/internal/packet/handle"
	"github.com/weir-lb/weir/internal/packet/wire"
)

// Probes' ports lie above Linux's ephemeral range, so that a filter can tell their answers from the host's traffic.
const (
	firstPort = 61000
	portCount = 1<<16 - firstPort
)

// A Stack carries all probes. It opens no socket before the first. It is safe for concurrent use.
type Stack struct {
	plane handle.Prober
	link  func(port int) string

	mu      sync.Mutex
	closed  bool
	sockets map[uint16]*socket // by EtherType
	// endpoints has the probes under way, by their port, which is what tells apart two backends of one VIP.
	endpoints map[uint16]*endpoint
	opened    uint32
	// translators has the time when a backend last showed that it translates a VIP and sends it on.
	translators map[[2]netip.Addr]time.Time
}

// New returns a Stack. link names the kernel's interface on a port, or is empty.
func New(plane handle.Prober, link func(port int) string) *Stack {
	return &Stack{plane: plane, link: link, sockets: map[uint16]*socket{}, endpoints: map[uint16]*endpoint{}, translators: map[[2]netip.Addr]time.Time{}}
}

// Close closes the packet sockets.
func (s *Stack) Close() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.closed = true
	for _, socket := range s.sockets {
		_ = socket.file.Close()
	}
}

// socketFor returns a socket that gets the answers to source.
func (s *Stack) socketFor(source netip.Addr) (*socket, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closed {
		return nil, os.ErrClosed
	}
	etherType := wire.AddrOf(source).EtherType()
	if s.sockets[etherType] == nil {
		opened, err := openSocket(etherType)
		if err != nil {
			return nil, err
		}
		s.sockets[etherType] = opened
		go s.receive(opened)
	}
	return s.sockets[etherType], s.sockets[etherType].accept(source)
}

// register gives e a port that neither another probe nor another program has.
func (s *Stack) register(e *endpoint) (err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for range portCount {
		s.opened++
		if e.port = uint16(firstPort + s.opened%portCount); s.endpoints[e.port] != nil {
			continue
		}
		if e.reservation, err = reserve(netip.AddrPortFrom(e.path.Source, e.port), e.protocol); errors.Is(err, unix.EADDRINUSE) {
			continue
		}
		if err == nil {
			s.endpoints[e.port] = e
		}
		return err
	}
	return os.NewSyscallError("bind", unix.EADDRINUSE)
}

func (s *Stack) unregister(e *endpoint) {
	_ = unix.Close(e.reservation)
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.endpoints, e.port)
}

func (s *Stack) receive(from *socket) {
	for buffer := make([]byte, 1<<16); ; {
		n, err := from.file.Read(buffer)
		if errors.Is(err, os.ErrClosed) {
			return
		}
		if err == nil {
			s.deliver(slices.Clone(buffer[:n]), from.etherType)
		}
	}
}

// deliver passes an answer, or an ICMP error about a probe, to the endpoint that waits for it.
func (s *Stack) deliver(b []byte, etherType uint16) {
	var p, quote wire.Packet
	if p.Parse(b, etherType) != wire.Valid || p.NonFirst || len(p.Transport) < echoSize || p.HasPorts() && p.ParseTransport() != wire.Valid {
		return
	}
	remote, port, protocol := netip.AddrPortFrom(p.Src.IP(), p.SrcPort), p.DstPort, p.Protocol
	switch {
	case p.HasPorts():
	case p.IsICMPError() && p.ParseQuote(&quote):
		remote, port, protocol = netip.AddrPortFrom(quote.Dst.IP(), quote.DstPort), quote.SrcPort, quote.Protocol
	case p.Transport[0] == icmpOf(p.Src.IP()).reply:
		port = be.Uint16(p.Transport[echoID:])
	default:
		return
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if e := s.endpoints[port]; e != nil && e.protocol == protocol && e.remote == remote && e.path.Source == p.Dst.IP() {
		select {
		case e.received <- &p:
		default:
		}
	}
}
