package daemon

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"

	"github.com/vishvananda/netlink"
	"go.uber.org/zap"
	"golang.org/x/sys/unix"

	"github.com/weir-lb/weir/config"
)

const (
	// shieldTables plus an interface's index is the routing table of its shield.
	shieldTables = 0x77650000
	// shieldPriority comes after the rule for local addresses and before that for the main table.
	shieldPriority = 100
)

// A shield makes the kernel discard its own copy of the VIPs' packets on an af_packet port.
// It would otherwise route them a second time or, over IPv6, tell the client "unreachable".
// It is a table of blackholes, consulted only for packets that arrive on the interface.
type shield struct {
	link  string
	table int
	vips  map[netip.Addr]bool
}

func (d *daemon) raiseShields(_ context.Context, cfg *config.Config) error {
	for i, p := range d.devices.Ports {
		if p.Link == "" {
			continue
		}
		s, err := newShield(p.Link, int(cfg.Ports[i].VLAN))
		if err != nil {
			return err
		}
		d.shields = append(d.shields, s)
	}
	d.onStop(func() { d.shield() })
	d.shield(cfg)
	return nil
}

// shield covers the VIPs of these configs and no others. weir can forward without it.
func (d *daemon) shield(configs ...*config.Config) {
	vips := map[netip.Addr]bool{}
	for _, cfg := range configs {
		for _, s := range cfg.Services {
			vips[s.VIP] = true
		}
	}
	replies := replySources(configs)
	for _, s := range d.shields {
		if err := s.coverReplies(replies); err != nil {
			d.log.Warn("cannot update the rules that hide nat replies from the kernel; turn IP forwarding off, or it sends them on untranslated",
				zap.String("interface", s.link), zap.Error(err))
		}
		if err := s.cover(vips); err != nil {
			d.log.Warn("cannot update the rules that hide VIPs from the kernel, which may answer or forward their packets too; add a blackhole route for each VIP",
				zap.String("interface", s.link), zap.Error(err))
		}
	}
}

// newShield adopts what a weir that was killed has left in the table.
func newShield(name string, vlan int) (*shield, error) {
	links, err := netlink.LinkList()
	if err != nil && !errors.Is(err, netlink.ErrDumpInterrupted) {
		return nil, fmt.Errorf("list interfaces: %w", err)
	}
	link, err := netlink.LinkByName(name)
	if err != nil {
		return nil, fmt.Errorf("look up interface %q: %w", name, err)
	}
	for _, l := range links {
		if v, ok := l.(*netlink.Vlan); ok && v.VlanId == vlan && v.ParentIndex == link.Attrs().Index {
			link = v // tagged packets reach the kernel there
			break
		}
	}
	s := &shield{link: link.Attrs().Name, table: shieldTables + link.Attrs().Index, vips: map[netip.Addr]bool{}}
	left, _ := netlink.RouteListFiltered(netlink.FAMILY_ALL, &netlink.Route{Table: s.table}, netlink.RT_FILTER_TABLE)
	for _, r := range left {
		if r.Dst != nil {
			vip, _ := netip.AddrFromSlice(r.Dst.IP)
			s.vips[vip.Unmap()] = true
		}
	}
	return s, nil
}

// cover goes on after an error, and returns the last.
func (s *shield) cover(vips map[netip.Addr]bool) (last error) {
	note := func(err error, harmless unix.Errno) {
		if err != nil && !errors.Is(err, harmless) {
			last = err
		}
	}
	needed := map[int]bool{} // the families that had or have a VIP, and whether they still do
	for vip := range s.vips {
		needed[family(vip)] = false
		if !vips[vip] {
			note(netlink.RouteDel(s.blackhole(vip)), unix.ESRCH)
		}
	}
	for vip := range vips {
		needed[family(vip)] = true
		note(netlink.RouteAdd(s.blackhole(vip)), unix.EEXIST)
	}
	for f, need := range needed {
		rule := netlink.NewRule()
		rule.Family, rule.IifName, rule.Table, rule.Priority = f, s.link, s.table, shieldPriority
		if need {
			note(netlink.RuleAdd(rule), unix.EEXIST)
		} else {
			note(netlink.RuleDel(rule), unix.ENOENT)
		}
	}
	s.vips = vips
	return last
}

func (s *shield) blackhole(vip netip.Addr) *netlink.Route {
	host := &net.IPNet{IP: vip.AsSlice(), Mask: net.CIDRMask(vip.BitLen(), vip.BitLen())}
	return &netlink.Route{Dst: host, Table: s.table, Type: unix.RTN_BLACKHOLE}
}

func family(a netip.Addr) int {
	if a.Is4() {
		return netlink.FAMILY_V4
	}
	return netlink.FAMILY_V6
}
