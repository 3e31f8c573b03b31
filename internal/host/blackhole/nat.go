package blackhole

import (
	"cmp"
	"errors"
	"net"
	"net/netip"

	"github.com/vishvananda/netlink"
	"go.uber.org/zap"
	"golang.org/x/sys/unix"

	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/packet/placement"
)

const (
	// replyPriority comes after the rule for local addresses, so that health checks get their answers.
	replyPriority = vipPriority + 1
	// formerOwner marks the rules that an earlier version may have left.
	formerOwner = 0x77
)

// A replySource is where a nat backend answers from.
type replySource struct {
	address  netip.Addr
	protocol int
	ports    netlink.RulePortRange
}

// Links names the interfaces on which the kernel gets the ports' packets.
func (r *Rules) Links() (names []string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, i := range r.interfaces {
		names = append(names, i.link)
	}
	return names
}

// UseGuard leaves nat replies to a filter that can tell them from a backend's other packets, as rules cannot.
// Each Set calls set, and falls back on rules if that fails.
func (r *Rules) UseGuard(set func(...*config.Config) error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.guard = set
}

// unguarded updates the guard, and returns the sources that need rules.
func (r *Rules) unguarded(configs []*config.Config) map[replySource]bool {
	if r.guard != nil {
		err := r.guard(configs...)
		if err == nil {
			return nil
		}
		r.log.Warn("cannot filter nat replies, so backends' service ports work only through the VIP, and the kernel may send "+
			"redirects and stray fragments; give weir CAP_BPF and a kernel with clsact and cls_bpf, or use forward: fullnat", zap.Error(err))
	}
	return replySources(configs)
}

func replySources(configs []*config.Config) map[replySource]bool {
	sources := map[replySource]bool{}
	for _, cfg := range configs {
		for _, s := range cfg.Services {
			if s.Forward != config.NAT {
				continue
			}
			for _, b := range s.Backends {
				addReplySources(sources, &s, &b)
			}
		}
	}
	return sources
}

func addReplySources(sources map[replySource]bool, s *config.Service, b *config.Backend) {
	for _, protocol := range s.AllProtocols() {
		for _, ports := range s.BackendPorts(b) {
			// A rule can name neither port 0 nor 65535.
			if first, last := max(ports.First, 1), min(ports.Last, 65534); first <= last {
				sources[replySource{b.Address, int(placement.ProtocolNumber(protocol)), netlink.RulePortRange{Start: first, End: last}}] = true
			}
		}
	}
}

// setReplies drops the kernel's copy of each nat reply. With IP forwarding on, the kernel would
// send it untranslated and the client would reset the connection.
// It goes on after an error, and returns the last.
func (i *iface) setReplies(sources map[replySource]bool) (last error) {
	rules, err := netlink.RuleList(netlink.FAMILY_ALL)
	if err != nil && !errors.Is(err, netlink.ErrDumpInterrupted) {
		return err
	}
	present := map[replySource]bool{}
	for _, r := range rules {
		if r.Priority != replyPriority || r.IifName != i.link || r.Src == nil || r.Sport == nil {
			continue
		}
		address, _ := netip.AddrFromSlice(r.Src.IP)
		switch source := (replySource{address.Unmap(), r.IPProto, *r.Sport}); r.Protocol {
		case owner:
			present[source] = true
		case formerOwner:
			former := i.replyRule(source)
			former.Protocol = formerOwner
			last = cmp.Or(netlink.RuleDel(former), last)
		}
	}
	for source := range sources {
		if !present[source] {
			if err := i.count(netlink.RuleAdd(i.replyRule(source))); err != nil && !errors.Is(err, unix.EEXIST) {
				last = err
			}
		}
	}
	for source := range present {
		if !sources[source] {
			last = cmp.Or(netlink.RuleDel(i.replyRule(source)), last)
		}
	}
	return last
}

func (i *iface) replyRule(from replySource) *netlink.Rule {
	rule, bits := netlink.NewRule(), from.address.BitLen()
	rule.Family, rule.IifName, rule.Priority, rule.Protocol = family(from.address), i.link, replyPriority, owner
	rule.Src = &net.IPNet{IP: from.address.AsSlice(), Mask: net.CIDRMask(bits, bits)}
	rule.IPProto, rule.Sport, rule.Type = from.protocol, &from.ports, unix.FR_ACT_BLACKHOLE
	return rule
}
