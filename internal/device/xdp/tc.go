package xdp

import (
	"errors"
	"slices"

	"github.com/cilium/ebpf"
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// A hook is one direction of an interface's clsact qdisc. Unlike a BPF link, its filter outlasts a
// killed weir, so the kernel sends no reply on untranslated before the next one starts.
type hook uint32

const (
	ingress hook = netlink.HANDLE_MIN_INGRESS
	egress  hook = netlink.HANDLE_MIN_EGRESS

	guardName     = "weir_nat"
	guardPriority = 101
	guardHandle   = 0x7765
)

func (h hook) filter(iface netlink.Link, fd int) *netlink.BpfFilter {
	return &netlink.BpfFilter{Fd: fd, Name: guardName, DirectAction: true, FilterAttrs: netlink.FilterAttrs{
		LinkIndex: iface.Attrs().Index, Parent: uint32(h), Handle: guardHandle, Priority: guardPriority, Protocol: unix.ETH_P_ALL,
	}}
}

func (h hook) isGuarded(iface netlink.Link) bool {
	filters, _ := netlink.FilterList(iface, uint32(h)) // a failure counts as none
	return slices.ContainsFunc(filters, func(f netlink.Filter) bool {
		bpf, ok := f.(*netlink.BpfFilter)
		return ok && bpf.Name == guardName
	})
}

func clsact(iface netlink.Link) netlink.Qdisc {
	return &netlink.GenericQdisc{QdiscType: "clsact", QdiscAttrs: netlink.QdiscAttrs{
		LinkIndex: iface.Attrs().Index, Parent: netlink.HANDLE_CLSACT, Handle: netlink.MakeHandle(0xffff, 0),
	}}
}

// attach replaces any program that a killed weir left.
func (h hook) attach(iface netlink.Link, program *ebpf.Program) error {
	qdiscs, _ := netlink.QdiscList(iface) // after a failure, the steps below fail too
	if slices.ContainsFunc(qdiscs, func(q netlink.Qdisc) bool { return q.Type() == "ingress" }) {
		return errors.New("it has an ingress qdisc; replace that with clsact")
	}
	if err := netlink.QdiscAdd(clsact(iface)); err != nil && !errors.Is(err, unix.EEXIST) {
		return err
	}
	return netlink.FilterReplace(h.filter(iface, program.FD()))
}

// detachGuard also removes the qdisc, unless it has other filters.
func detachGuard(iface netlink.Link) {
	removed, others := false, false
	for _, h := range []hook{ingress, egress} {
		if h.isGuarded(iface) {
			removed = netlink.FilterDel(h.filter(iface, -1)) == nil
		}
		left, err := netlink.FilterList(iface, uint32(h))
		others = others || err != nil || len(left) > 0
	}
	if removed && !others {
		_ = netlink.QdiscDel(clsact(iface)) // an empty one does no harm
	}
}
