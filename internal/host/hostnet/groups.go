package hostnet

import (
	"errors"
	"fmt"
	"net/netip"

	"golang.org/x/sys/unix"
)

// memberships keeps the ports' links in the solicited-node groups of the addresses that weir answers
// for. A switch that snoops MLD, a macvlan or a NIC's filter would otherwise hold back the solicitations.
type memberships struct {
	sockets []int
	joined  map[unix.IPv6Mreq]int // the socket that holds each
}

// solicitedNode is the group that solicitations for addr go to (RFC 4291, 2.7.1).
func solicitedNode(addr netip.Addr) [16]byte {
	b := addr.As16()
	return [16]byte{0: 0xff, 1: 0x02, 11: 0x01, 12: 0xff, 13: b[13], 14: b[14], 15: b[15]}
}

// set joins and leaves groups. It goes on after an error, and returns the last.
func (m *memberships) set(links []link, addrs []netip.Addr) (last error) {
	wanted := map[unix.IPv6Mreq]bool{}
	for _, addr := range addrs {
		for _, l := range links {
			if addr.Is6() && l.index != 0 {
				wanted[unix.IPv6Mreq{Multiaddr: solicitedNode(addr), Interface: uint32(l.index)}] = true
			}
		}
	}
	for group, socket := range m.joined {
		if !wanted[group] {
			_ = unix.SetsockoptIPv6Mreq(socket, unix.IPPROTO_IPV6, unix.IPV6_LEAVE_GROUP, &group) // its link may have gone
			delete(m.joined, group)
		}
	}
	for group := range wanted {
		if _, ok := m.joined[group]; ok {
			continue
		}
		if err := m.join(group); err != nil {
			last = fmt.Errorf("join %s: %w", netip.AddrFrom16(group.Multiaddr), err)
		}
	}
	return last
}

// join takes another socket when the others are full: net.core.optmem_max limits each to some hundred groups.
func (m *memberships) join(group unix.IPv6Mreq) error {
	for i, had := 0, len(m.sockets); ; i++ {
		if i == had {
			socket, err := unix.Socket(unix.AF_INET6, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
			if err != nil {
				return err
			}
			m.sockets = append(m.sockets, socket)
		}
		err := unix.SetsockoptIPv6Mreq(m.sockets[i], unix.IPPROTO_IPV6, unix.IPV6_JOIN_GROUP, &group)
		if err == nil {
			m.joined[group] = m.sockets[i]
		} else if i == had {
			_ = unix.Close(m.sockets[i])
			m.sockets = m.sockets[:had]
		}
		if i == had || !errors.Is(err, unix.ENOMEM) && !errors.Is(err, unix.ENOBUFS) {
			return err
		}
	}
}

func (m *memberships) close() {
	for _, socket := range m.sockets {
		_ = unix.Close(socket)
	}
}

func (h *Host) joinGroups() {
	if err := h.groups.set(h.topology.links, h.wanted.Announced); err != nil {
		h.warn("neighbour solicitations for a VIP may not reach weir; check that IPv6 is enabled on the port's interface", err)
	}
}
