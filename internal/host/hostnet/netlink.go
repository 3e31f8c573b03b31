package hostnet

import (
	"encoding/binary"
	"errors"
	"net/netip"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

const (
	receiveBuffer = 4 << 20
	// maxDrain ends a drain that a storm of notifications would keep going.
	maxDrain = 1 << 16
	groups   = unix.RTMGRP_LINK | unix.RTMGRP_NEIGH | unix.RTMGRP_IPV4_IFADDR | unix.RTMGRP_IPV6_IFADDR
)

var native = binary.NativeEndian

// socket is a netlink socket for notifications and probes that does not allocate. The netlink package
// allocates for each message, and garbage collection stalls the lcores.
type socket struct {
	fd      int
	in, out []byte
}

func openSocket() (*socket, error) {
	fd, err := unix.Socket(unix.AF_NETLINK, unix.SOCK_RAW|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, unix.NETLINK_ROUTE)
	if err != nil {
		return nil, err
	}
	// A small buffer only makes overflows, and so full reads, more frequent.
	if unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, receiveBuffer) != nil {
		_ = unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUF, receiveBuffer)
	}
	s := &socket{fd: fd, in: make([]byte, 64<<10)}
	if err := unix.Bind(fd, &unix.SockaddrNetlink{Family: unix.AF_NETLINK, Groups: groups}); err != nil {
		s.close()
		return nil, err
	}
	return s, nil
}

func (s *socket) close() { _ = unix.Close(s.fd) }

// drain passes on each waiting message. ENOBUFS means that some were lost.
func (s *socket) drain(handle func(message)) (lost error) {
	for range maxDrain {
		n, err := unix.Read(s.fd, s.in)
		switch {
		case err == nil:
			eachMessage(s.in[:n], handle)
		case errors.Is(err, unix.EAGAIN):
			return lost
		case errors.Is(err, unix.ENOBUFS):
			lost = err
		case !errors.Is(err, unix.EINTR):
			return err
		}
	}
	return unix.ENOBUFS
}

// solicit makes the kernel resolve a neighbour as if it had a packet for it: by broadcast or multicast.
func (s *socket) solicit(k neighborKey) error {
	return s.send(k, unix.NLM_F_CREATE, unix.NUD_NONE, unix.NTF_USE)
}

// verify makes the kernel probe a resolved neighbour now, by unicast. The entry stays usable meanwhile.
// NTF_USE would leave a reachable entry alone, for up to 45 seconds.
func (s *socket) verify(k neighborKey) error { return s.send(k, 0, unix.NUD_PROBE, 0) }

// send asks for no acknowledgement. A refusal arrives among the notifications.
func (s *socket) send(k neighborKey, flags, state uint16, neighborFlags byte) error {
	wide := k.addr.As16()
	family, addr := byte(unix.AF_INET6), wide[:]
	if k.addr.Is4() {
		family, addr = unix.AF_INET, wide[12:]
	}
	// struct nlmsghdr
	b := native.AppendUint32(s.out[:0], uint32(unix.SizeofNlMsghdr+unix.SizeofNdMsg+unix.SizeofRtAttr+len(addr)))
	b = native.AppendUint16(b, unix.RTM_NEWNEIGH)
	b = native.AppendUint16(b, unix.NLM_F_REQUEST|flags)
	b = native.AppendUint64(b, 0)
	// struct ndmsg
	b = native.AppendUint32(append(b, family, 0, 0, 0), uint32(k.link))
	b = append(native.AppendUint16(b, state), neighborFlags, 0)
	// struct rtattr
	b = native.AppendUint16(b, uint16(unix.SizeofRtAttr+len(addr)))
	s.out = append(native.AppendUint16(b, unix.NDA_DST), addr...)
	_, err := unix.Write(s.fd, s.out)
	return err
}

// message is a netlink message, valid until the next read.
type message struct {
	kind uint16
	// requested says that a process caused it, not the kernel.
	requested bool
	sequence  uint32
	body      []byte
}

func eachMessage(b []byte, handle func(message)) {
	for len(b) >= unix.SizeofNlMsghdr {
		size := int(native.Uint32(b))
		if size < unix.SizeofNlMsghdr || size > len(b) {
			return
		}
		handle(message{kind: native.Uint16(b[4:]), requested: native.Uint32(b[12:]) != 0, sequence: native.Uint32(b[8:]), body: b[unix.SizeofNlMsghdr:size]})
		b = skip(b, size)
	}
}

// skip steps over an item and its padding.
func skip(b []byte, size int) []byte { return b[min((size+3)&^3, len(b)):] }

func (m message) errno() unix.Errno {
	if len(m.body) < 4 {
		return 0
	}
	return unix.Errno(-int32(native.Uint32(m.body)))
}

// neighborUpdate decodes a neighbour message. It reports false unless that is about an IP address.
func (m message) neighborUpdate() (s neighborUpdate, ok bool) {
	if len(m.body) < unix.SizeofNdMsg || m.body[0] != unix.AF_INET && m.body[0] != unix.AF_INET6 {
		return s, false
	}
	s.key.link, s.state, s.flags = int(native.Uint32(m.body[4:])), int(native.Uint16(m.body[8:])), int(m.body[10])
	for kind, value := range attributes(m.body, unix.SizeofNdMsg) {
		switch {
		case kind == unix.NDA_DST:
			s.key.addr, _ = netip.AddrFromSlice(value)
		case kind == unix.NDA_LLADDR:
			s.mac = macOf(value)
		case kind == netlink.NDA_FLAGS_EXT && len(value) == 4:
			s.extFlags = int(native.Uint32(value))
		}
	}
	// Deleting an entry first marks it failed, which says nothing about the neighbour.
	if m.kind == unix.RTM_DELNEIGH || m.requested && s.state == unix.NUD_FAILED {
		s = neighborUpdate{key: s.key}
	}
	return s, s.key.addr.IsValid() && s.flags&unix.NTF_PROXY == 0
}
