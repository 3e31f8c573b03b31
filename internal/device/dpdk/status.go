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
	s := p.kept
	if s.Fault == "" {
		p.addCounters(&s)
		s.LinkUp, s.SpeedMbps = p.readLink()
		s.Members = bondMembers(p.id)
	}
	s.Name, s.Driver, s.BuffersInUse = p.name, p.driver, uint64(inUse(p.pools))
	if p.Filter != nil {
		s.Missed += p.Filter.Missed()
	}
	return s
}

// LinkUp is cheaper than Status, whose counters can take a driver seconds to read.
func (p *Port) LinkUp() (up bool) {
	p.statusMu.Lock()
	defer p.statusMu.Unlock()
	if p.kept.Fault == "" {
		up, _ = p.readLink()
	}
	return up
}

// setFault keeps Status away from the device, until the fault is empty again. It reports whether that is news.
func (p *Port) setFault(fault string) bool {
	p.statusMu.Lock()
	defer p.statusMu.Unlock()
	old := p.kept.Fault
	if p.kept.Fault = fault; old == "" {
		p.addCounters(&p.kept)
	} else if fault == "" {
		p.kept.Recoveries++
	}
	return fault != old
}

func (p *Port) addCounters(s *report.Port) {
	var c C.struct_rte_eth_stats
	C.rte_eth_stats_get(p.id, &c) // a driver without counters leaves zeros
	s.Received += uint64(c.ipackets)
	s.Sent += uint64(c.opackets)
	s.Missed += uint64(c.imissed)
	s.Errors += uint64(c.ierrors + c.oerrors)
	s.NoBuffer += uint64(c.rx_nombuf)
	if p.link != nil {
		s.Missed += p.link.countMissed()
	}
}

func (p *Port) readLink() (up bool, mbps uint32) {
	if p.link != nil {
		return p.link.state()
	}
	state := C.weir_link(p.id)
	return bool(state.up), uint32(state.mbps)
}

// countMissed asks the kernel, because net_af_packet reports no drops.
func (l *link) countMissed() uint64 {
	for _, fd := range l.sockets {
		if since, err := unix.GetsockoptTpacketStats(fd, unix.SOL_PACKET, unix.PACKET_STATISTICS); err == nil {
			l.missed += uint64(since.Drops)
		}
	}
	return l.missed
}

// state asks the kernel, because net_af_packet always reports its link up.
func (l *link) state() (up bool, mbps uint32) {
	const flags = unix.IFF_UP | unix.IFF_LOWER_UP
	now, err := netlink.LinkByIndex(l.Attrs().Index)
	if up = err == nil && now.Attrs().RawFlags&flags == flags; up && len(l.sockets) > 0 {
		mbps = speedOf(l.sockets[0], now.Attrs().Name)
	}
	return up, mbps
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
