package main

import (
	"context"
	"errors"
	"fmt"
	"net"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/test/lab"
)

// wireConfig forwards what comes down a bare veth pair back up it, where no stack has that MAC.
const wireConfig = `
dpdk: {lcores: [%d], idle: poll}
ports: [{interface: wire0, driver: %s}]
services:
  - {name: web, vip: 198.51.100.1, port: 80, backends: [{address: 198.18.0.2, mac: "02:00:00:00:00:03"}]}
`

func (s *session) drivers(ctx context.Context) error {
	var probes []probe
	for _, driver := range []config.Driver{config.AFXDP, config.AFPacket} {
		probes = append(probes, probe{string(driver), func() (float64, error) { return s.driverRate(ctx, driver) }})
	}
	return s.alternate(s.repeats, probes...)
}

// driverRate is the nanoseconds for each packet that weir sends while another CPU floods it.
func (s *session) driverRate(ctx context.Context, driver config.Driver) (float64, error) {
	l, err := lab.New(lab.Options{})
	if err != nil {
		return 0, err
	}
	defer l.Close()
	err = l.Balancer.IP("link add wire0 up address 02:00:00:00:00:02 type veth peer name wire1", "link set wire1 up", "address add 198.18.0.1/24 dev wire0")
	if err != nil {
		return 0, err
	}
	w, err := l.StartWeir(ctx, l.Balancer, weirBinary, fmt.Sprintf(wireConfig, s.cpu, driver))
	if err != nil {
		return 0, err
	}
	const span = time.Second
	if err := l.Balancer.Do(func() error { return sendFrames("wire1", s.cpus[0], span) }); err != nil {
		return 0, err
	}
	status, err := w.Status(ctx)
	if err != nil {
		return 0, err
	}
	sent := status.Services[0].Backends[0].Packets
	if sent == 0 {
		return 0, fmt.Errorf("weir forwarded nothing\n%s", w.Log())
	}
	return float64(span) / float64(sent), nil
}

// An mmsghdr is one message of sendmmsg(2).
type mmsghdr struct {
	unix.Msghdr
	_ uint32
}

// sendFrames pins its thread, which must end with it, and sends as fast as it can.
func sendFrames(device string, cpu int, span time.Duration) error {
	link, err := net.InterfaceByName(device)
	if err != nil {
		return err
	}
	fd, err := unix.Socket(unix.AF_PACKET, unix.SOCK_RAW|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return err
	}
	defer unix.Close(fd)
	var cpus unix.CPUSet
	cpus.Set(cpu)
	err = errors.Join(unix.SchedSetaffinity(0, &cpus), unix.Bind(fd, &unix.SockaddrLinklayer{Ifindex: link.Index}),
		unix.SetsockoptInt(fd, unix.SOL_PACKET, unix.PACKET_QDISC_BYPASS, 1))
	batch := make([]mmsghdr, 1024)
	for flow := range batch {
		frame, failure := tcpFrame(flow)
		if err = errors.Join(err, failure); err != nil {
			return err
		}
		batch[flow].Iov, batch[flow].Iovlen = &unix.Iovec{Base: &frame[0], Len: uint64(len(frame))}, 1
	}
	for began := time.Now(); time.Since(began) < span; {
		_, _, errno := unix.Syscall6(unix.SYS_SENDMMSG, uintptr(fd), uintptr(unsafe.Pointer(&batch[0])), uintptr(len(batch)), 0, 0, 0)
		if errno != 0 && errno != unix.ENOBUFS && errno != unix.EINTR {
			return fmt.Errorf("send on %s: %w", device, errno)
		}
	}
	return nil
}
