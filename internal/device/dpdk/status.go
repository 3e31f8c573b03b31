package dpdk

/*
#include <rte_ethdev.h>
#include "shim.h"
*/
import "C"

import (
	"math"
	"unsafe"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/weir-lb/weir/internal/host/hostnet"
	"github.com/weir-lb/weir/internal/report"
)

// Status reads the link and the device's counters. Any goroutine may call it until the port is closed.
func (p *Port) Status() report.Port {
	p.statusMu.Lock()
	defer p.statusMu.Unlock()
	var c C.struct_rte_eth_stats
	C.rte_eth_stats_get(p.id, &c) // a driver without counters leaves zeros
	s := report.Port{
		Name: p.name, Driver: p.driver, Received: uint64(c.ipackets), Sent: uint64(c.opackets), Missed: uint64(c.imissed),
		Errors: uint64(c.ierrors + c.oerrors), NoBuffer: uint64(c.rx_nombuf), BuffersInUse: uint64(inUse(p.pools)),
	}
	s.Members = bondMembers(p.id)
	if p.Filter != nil {
		s.Missed += p.Filter.Missed()
	}
	if p.link != nil {
		p.link.addTo(&s)
	} else {
		state := C.weir_link(p.id)
		s.LinkUp, s.SpeedMbps = bool(state.up), uint32(state.mbps)
	}
	return s
}

// addTo adds the kernel's link state and drop count to s. net_af_packet always reports up and no drops.
func (l *link) addTo(s *report.Port) {
	for _, fd := range l.sockets {
		if since, err := unix.GetsockoptTpacketStats(fd, unix.SOL_PACKET, unix.PACKET_STATISTICS); err == nil {
			l.missed += uint64(since.Drops)
		}
	}
	s.Missed += l.missed
	const up = unix.IFF_UP | unix.IFF_LOWER_UP
	now, err := netlink.LinkByIndex(l.Attrs().Index)
	if s.LinkUp = err == nil && now.Attrs().RawFlags&up == up; s.LinkUp && len(l.sockets) > 0 {
		s.SpeedMbps = speedOf(l.sockets[0], now.Attrs().Name)
	}
}

// speedOf uses ethtool's ioctl: /sys/class/net may show another network namespace.
func speedOf(socket int, name string) uint32 {
	var settings struct { // struct ethtool_cmd
		command uint32
		_       [8]byte
		low     uint16
		_       [14]byte
		high    uint16
		_       [14]byte
	}
	settings.command = unix.ETHTOOL_GSET
	err := hostnet.Ethtool(socket, name, unsafe.Pointer(&settings))
	if speed := uint32(settings.high)<<16 | uint32(settings.low); err == nil && speed != math.MaxUint32 {
		return speed
	}
	return 0
}
