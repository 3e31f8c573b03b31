package hostnet

import (
	"errors"

	"golang.org/x/sys/unix"
)

// An Alarm tells whether the kernel has sent any notification of some kind. It costs the same
// however many there were, because its buffer holds only a few and the kernel drops the rest.
type Alarm struct{ fd int }

// NewAlarm watches these RTMGRP groups. A filter, if given, chooses among their notifications.
func NewAlarm(groups uint32, filter []unix.SockFilter) (*Alarm, error) {
	fd, err := unix.Socket(unix.AF_NETLINK, unix.SOCK_RAW|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, unix.NETLINK_ROUTE)
	if err != nil {
		return nil, err
	}
	err = unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUF, 1)
	if err == nil && len(filter) > 0 {
		err = unix.SetsockoptSockFprog(fd, unix.SOL_SOCKET, unix.SO_ATTACH_FILTER, &unix.SockFprog{Len: uint16(len(filter)), Filter: &filter[0]})
	}
	if err == nil {
		err = unix.Bind(fd, &unix.SockaddrNetlink{Family: unix.AF_NETLINK, Groups: groups})
	}
	if err != nil {
		return nil, errors.Join(err, unix.Close(fd))
	}
	return &Alarm{fd}, nil
}

// Rang reports whether there was a notification since the last call.
func (a *Alarm) Rang() (rang bool) {
	var discard [1]byte
	for range 16 {
		if _, err := unix.Read(a.fd, discard[:]); errors.Is(err, unix.EAGAIN) {
			break
		}
		rang = true
	}
	return rang
}

// Close stops watching.
func (a *Alarm) Close() { _ = unix.Close(a.fd) }
