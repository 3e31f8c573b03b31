// Package arping asks a link who answers ARP or neighbour discovery for an address. It sends the probes of
// duplicate address detection (RFC 5227 and RFC 4862), which need no address of their own.
package arping

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"github.com/weir-lb/weir/internal/packet/wire"
)

// A Link is a kernel interface, and the VLAN tag that probes need on it, or 0.
type Link struct {
	Name string
	VLAN uint16
}

// An Answer says that a MAC has an address.
type Answer struct {
	Address netip.Addr
	MAC     [6]byte
}

// probesPerMilli stays below the rate at which a weir node answers.
const probesPerMilli = 5

// Ask probes for each address twice on each link, and returns what other hosts answer within about wait.
// It fails if no link could be asked.
func Ask(links []Link, addresses []netip.Addr, wait time.Duration) ([]Answer, error) {
	s, err := open()
	if err != nil {
		return nil, fmt.Errorf("cannot open a packet socket: %w", err)
	}
	defer unix.Close(s.fd)
	for range 2 {
		asked, problem := false, errors.New("no port has a kernel interface")
		for _, link := range links {
			if err := s.probe(link, addresses); err != nil {
				problem = fmt.Errorf("cannot probe on %s: %w", link.Name, err)
			} else {
				asked = true
			}
		}
		if !asked {
			return nil, problem
		}
		if err := s.listen(wait / 2); err != nil {
			return nil, err
		}
	}
	return s.answers, nil
}

type socket struct {
	fd      int
	asked   []int // interface indexes
	answers []Answer
}

func open() (*socket, error) {
	fd, err := unix.Socket(unix.AF_PACKET, unix.SOCK_RAW|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return nil, err
	}
	err = unix.SetsockoptSockFprog(fd, unix.SOL_SOCKET, unix.SO_ATTACH_FILTER, &unix.SockFprog{Len: uint16(len(answersOnly)), Filter: &answersOnly[0]})
	if err == nil {
		err = unix.Bind(fd, &unix.SockaddrLinklayer{Protocol: networkOrder(unix.ETH_P_ALL)})
	}
	if err != nil {
		return nil, errors.Join(err, unix.Close(fd))
	}
	return &socket{fd: fd}, nil
}

func networkOrder(v uint16) uint16 {
	return binary.NativeEndian.Uint16(binary.BigEndian.AppendUint16(nil, v))
}

func (s *socket) probe(link Link, addresses []netip.Addr) error {
	iface, err := net.InterfaceByName(link.Name)
	if err != nil {
		return err
	}
	if len(iface.HardwareAddr) != 6 {
		return errors.New("it is not Ethernet")
	}
	s.asked = append(s.asked, iface.Index)
	for i, address := range addresses {
		frame := probeFrame(wire.Ethernet{Src: [6]byte(iface.HardwareAddr), VLAN: link.VLAN}, address)
		if err := unix.Sendto(s.fd, frame, 0, &unix.SockaddrLinklayer{Ifindex: iface.Index}); err != nil {
			return err
		}
		if (i+1)%probesPerMilli == 0 {
			if err := s.listen(time.Millisecond); err != nil {
				return err
			}
		}
	}
	return nil
}

// listen waits, and then collects the answers that have come. It reads them even if the wait overran.
func (s *socket) listen(wait time.Duration) error {
	time.Sleep(wait)
	frame := make([]byte, frameSize)
	for range maxReads {
		n, from, err := unix.Recvfrom(s.fd, frame, 0)
		if errors.Is(err, unix.EAGAIN) {
			break
		} else if err != nil {
			return fmt.Errorf("cannot read answers: %w", err)
		}
		link, _ := from.(*unix.SockaddrLinklayer)
		if a, ok := parseAnswer(frame[:n]); ok && link != nil && link.Pkttype != unix.PACKET_OUTGOING && slices.Contains(s.asked, link.Ifindex) {
			s.answers = append(s.answers, a)
		}
	}
	return nil
}

// maxReads keeps a flood of answers from holding the caller.
const maxReads = 4096
