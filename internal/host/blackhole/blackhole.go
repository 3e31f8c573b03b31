// Package blackhole makes the kernel discard its own copy of the packets that weir forwards on an
// af_packet port. The kernel would otherwise route them a second time or, over IPv6, tell the
// client "unreachable".
package blackhole

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"sync"

	"github.com/vishvananda/netlink"
	"go.uber.org/zap"
	"golang.org/x/sys/unix"

	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/host/hostnet"
	"github.com/weir-lb/weir/internal/ratelimit"
)

const (
	// tableBase plus an interface's index is the number of its routing table.
	tableBase = 0x77650000
	// vipPriority comes after the rule for local addresses and before that for the main table.
	vipPriority = 100
	// owner marks the rules and routes. systemd-networkd deletes those that it does not know, unless they have this mark.
	owner = unix.RTPROT_KERNEL
)

// Rules is the blackhole routes and rules of all interfaces. Its methods are safe for concurrent use.
type Rules struct {
	log *zap.Logger

	mu         sync.Mutex
	interfaces []*iface
	replies    map[replySource]bool
	guard      func(...*config.Config) error
	restored   ratelimit.Warning
}

// New returns Rules for no interface.
func New(log *zap.Logger) *Rules { return &Rules{log: log} }

// AddInterface includes an interface in the next Set. vlan is 0 for an untagged port.
func (r *Rules) AddInterface(name string, vlan int) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	i, err := openInterface(name, vlan)
	if err == nil {
		r.interfaces = append(r.interfaces, i)
	}
	return err
}

// Clear removes every route and rule.
func (r *Rules) Clear() { r.Set() }

// Set blackholes the VIPs, fullnat sources and nat replies of these configs, and no others. It only logs a failure,
// because weir can forward without the rules.
func (r *Rules) Set(configs ...*config.Config) {
	vips := map[netip.Addr]bool{}
	for _, cfg := range configs {
		for _, s := range cfg.Services {
			vips[s.VIP] = true
			for _, source := range s.Sources() {
				vips[source] = true
			}
		}
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.replies = r.unguarded(configs)
	for _, i := range r.interfaces {
		complete := true
		if err := i.setReplies(r.replies); err != nil {
			complete = false
			r.log.Warn("cannot update the rules that hide nat replies from the kernel; turn IP forwarding off, or it sends them on untranslated",
				zap.String("interface", i.link), zap.Error(err))
		}
		if err := i.setVIPs(vips); err != nil {
			complete = false
			r.log.Warn("cannot update the rules that hide VIPs from the kernel, which may answer or forward their packets too; add a blackhole route for each VIP",
				zap.String("interface", i.link), zap.Error(err))
		}
		i.kept, i.complete = i.kept || complete, complete
	}
}

// An iface has a table of blackhole routes, which applies only to packets that arrive on it.
type iface struct {
	link  string
	table int
	vips  map[netip.Addr]bool
	// kept means that the rules have been in place, and complete that the kernel took all of the latest.
	kept, complete bool
	added          int // counts new rules and routes
}

// openInterface takes over any routes that a killed weir left in the table.
func openInterface(name string, vlan int) (*iface, error) {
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
	i := &iface{link: link.Attrs().Name, table: tableBase + link.Attrs().Index, vips: map[netip.Addr]bool{}}
	left, _ := hostnet.TablePrefixes(i.table)
	for _, prefix := range left {
		i.vips[prefix.Addr()] = true
		_ = netlink.RouteReplace(i.blackhole(prefix.Addr())) // earlier versions set no mark
	}
	return i, nil
}

// setVIPs goes on after an error, and returns the last.
func (i *iface) setVIPs(vips map[netip.Addr]bool) (last error) {
	note := func(err error, harmless unix.Errno) {
		if err != nil && !errors.Is(err, harmless) {
			last = err
		}
	}
	needed := map[int]bool{} // the families that had or have a VIP, and whether they still do
	for vip := range i.vips {
		needed[family(vip)] = false
		if !vips[vip] {
			note(netlink.RouteDel(i.blackhole(vip)), unix.ESRCH)
		}
	}
	for vip := range vips {
		needed[family(vip)] = true
		note(i.count(netlink.RouteAdd(i.blackhole(vip))), unix.EEXIST)
	}
	for f, need := range needed {
		rule := netlink.NewRule()
		rule.Family, rule.IifName, rule.Table, rule.Priority = f, i.link, i.table, vipPriority
		if need {
			rule.Protocol = owner
			note(i.count(netlink.RuleAdd(rule)), unix.EEXIST)
			continue
		}
		for range 2 { // an earlier version may have left its own, without the mark
			note(netlink.RuleDel(rule), unix.ENOENT)
		}
	}
	i.vips = vips
	return last
}

// count passes on the outcome of adding a rule or route.
func (i *iface) count(err error) error {
	if err == nil {
		i.added++
	}
	return err
}

func (i *iface) blackhole(vip netip.Addr) *netlink.Route {
	host := &net.IPNet{IP: vip.AsSlice(), Mask: net.CIDRMask(vip.BitLen(), vip.BitLen())}
	return &netlink.Route{Dst: host, Table: i.table, Type: unix.RTN_BLACKHOLE, Protocol: owner}
}

func family(a netip.Addr) int {
	if a.Is4() {
		return netlink.FAMILY_V4
	}
	return netlink.FAMILY_V6
}
