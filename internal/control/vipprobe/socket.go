package vipprobe

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"slices"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/weir-lb/weir/internal/packet/wire"
)

var be = binary.BigEndian

// A socket gets the answers of one IP version from every interface, and sends frames.
type socket struct {
	file      *os.File
	raw       syscall.RawConn
	etherType uint16
	sources   []netip.Addr // those that the filter accepts
}

func networkOrder(n uint16) uint16 { return binary.NativeEndian.Uint16(be.AppendUint16(nil, n)) }

func openSocket(etherType uint16) (*socket, error) {
	fd, err := unix.Socket(unix.AF_PACKET, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, int(networkOrder(etherType)))
	if err != nil {
		return nil, os.NewSyscallError("socket", err)
	}
	// Thousands of probes can be answered at once. The default size does for fewer.
	_ = unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, 4<<20)
	s := &socket{file: os.NewFile(uintptr(fd), "probes"), etherType: etherType}
	s.raw, err = s.file.SyscallConn()
	return s, err
}

func (s *socket) control(f func(fd int) error) (err error) {
	failed := s.raw.Control(func(fd uintptr) { err = f(int(fd)) })
	return errors.Join(failed, err)
}

func (s *socket) accept(source netip.Addr) error {
	if slices.Contains(s.sources, source) {
		return nil
	}
	sources := append(s.sources, source)
	err := s.control(func(fd int) error { return attach(fd, answerFilter(sources)) })
	if err == nil {
		s.sources = sources
	}
	return err
}

// index is looked up for each probe, because an interface may be made again.
func (s *socket) index(link string) (int, error) {
	request, err := unix.NewIfreq(link)
	if err == nil {
		err = s.control(func(fd int) error { return unix.IoctlIfreq(fd, unix.SIOCGIFINDEX, request) })
	}
	if err != nil {
		return 0, fmt.Errorf("the port has no interface on the host to probe through: %s", err.Error())
	}
	return int(request.Uint32()), nil
}

// send has the kernel write the Ethernet header again, with the interface's own MAC, to which the host's answers go.
func (s *socket) send(index int, frame []byte) error {
	to := &unix.SockaddrLinklayer{Ifindex: index, Protocol: networkOrder(be.Uint16(frame[wire.EthernetType:])), Halen: 6}
	copy(to.Addr[:6], frame[wire.EthernetDst:])
	return s.control(func(fd int) error {
		return os.NewSyscallError("sendto", unix.Sendto(fd, frame[wire.EthernetSize:], 0, to))
	})
}

// The instructions of classic BPF that the filters use.
const (
	loadWord    = unix.BPF_LD | unix.BPF_W | unix.BPF_ABS
	loadByte    = unix.BPF_LD | unix.BPF_B | unix.BPF_ABS
	loadHalf    = unix.BPF_LD | unix.BPF_H | unix.BPF_ABS
	jump        = unix.BPF_JMP | unix.BPF_JA
	jumpEqual   = unix.BPF_JMP | unix.BPF_JEQ
	jumpAtLeast = unix.BPF_JMP | unix.BPF_JGE
	keepBytes   = unix.BPF_RET
)

// answerFilter keeps what goes to one of sources, by its last four bytes, and is ICMP or for a probe's port.
// It spares weir a copy of the clients' traffic; deliver makes the exact match.
func answerFilter(sources []netip.Addr) []unix.SockFilter {
	var protocol, size uint32 = wire.IPv6NextHeader, wire.IPv6Size
	if sources[0].Is4() {
		protocol, size = wire.IPv4Protocol, wire.IPv4Size
	}
	program := []unix.SockFilter{{Code: loadWord, K: size - 4}}
	for i, source := range sources {
		b := source.As16()
		program = append(program, unix.SockFilter{Code: jumpEqual, K: be.Uint32(b[12:]), Jf: 1}, unix.SockFilter{Code: jump, K: uint32(2*(len(sources)-i) - 1)})
	}
	return append(program, []unix.SockFilter{
		{Code: keepBytes},
		{Code: loadByte, K: protocol},
		{Code: jumpEqual, K: uint32(icmpOf(sources[0]).protocol), Jt: 2},
		{Code: loadHalf, K: size + wire.DstPort},
		{Code: jumpAtLeast, K: firstPort, Jf: 1},
		{Code: keepBytes, K: 1 << 16},
		{Code: keepBytes},
	}...)
}

func attach(fd int, program []unix.SockFilter) error {
	return os.NewSyscallError("setsockopt", unix.SetsockoptSockFprog(fd, unix.SOL_SOCKET, unix.SO_ATTACH_FILTER, &unix.SockFprog{Len: uint16(len(program)), Filter: &program[0]}))
}

// reserve holds a port with a socket that discards everything. The kernel would otherwise refuse the answers.
func reserve(at netip.AddrPort, protocol uint8) (int, error) {
	family, kind := unix.AF_INET6, unix.SOCK_DGRAM
	var address unix.Sockaddr = &unix.SockaddrInet6{Addr: at.Addr().As16(), Port: int(at.Port())}
	if at.Addr().Is4() {
		family, address = unix.AF_INET, &unix.SockaddrInet4{Addr: at.Addr().As4(), Port: int(at.Port())}
	}
	if protocol == wire.TCP {
		kind = unix.SOCK_STREAM
	}
	fd, err := unix.Socket(family, kind|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return 0, os.NewSyscallError("socket", err)
	}
	if err = attach(fd, []unix.SockFilter{{Code: keepBytes}}); err == nil {
		err = os.NewSyscallError("bind", unix.Bind(fd, address))
	}
	if err == nil && protocol == wire.TCP {
		err = os.NewSyscallError("listen", unix.Listen(fd, 0))
	}
	if err != nil {
		_ = unix.Close(fd)
	}
	return fd, err
}
