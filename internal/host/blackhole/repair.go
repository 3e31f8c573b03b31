package blackhole

import (
	"context"
	"encoding/binary"
	"fmt"
	"time"

	"go.uber.org/zap"
	"golang.org/x/sys/unix"

	"github.com/weir-lb/weir/internal/host/hostnet"
)

const repairInterval = 500 * time.Millisecond

// Watch returns a loop that puts back the rules and routes that another program deletes.
// After each attempt the loop reports why they are not back, or nil. Call Watch before the first Set, so that no deletion is missed.
func (r *Rules) Watch(report func(error)) (func(context.Context), error) {
	const groups = unix.RTMGRP_IPV4_ROUTE | unix.RTMGRP_IPV6_ROUTE | unix.RTMGRP_IPV4_RULE | 1<<(unix.RTNLGRP_IPV6_RULE-1) |
		unix.RTMGRP_LINK // IPv6 blackholes belong to lo, and go when it goes down
	alarm, err := hostnet.NewAlarm(groups, deletions())
	if err != nil {
		return nil, fmt.Errorf("subscribe to the kernel's rule changes: %w", err)
	}
	return func(ctx context.Context) {
		defer alarm.Close()
		tick := time.NewTicker(repairInterval)
		defer tick.Stop()
		for failed := false; ; {
			select {
			case <-tick.C:
				if alarm.Rang() || failed {
					fault := r.repair()
					failed = fault != nil
					report(fault)
				}
			case <-ctx.Done():
				return
			}
		}
	}, nil
}

// deletions is a socket filter for changed links, deleted rules and deleted routes with weir's mark.
// It keeps a routing daemon's churn in the kernel.
func deletions() []unix.SockFilter {
	const equals, typeOffset, protocolOffset = unix.BPF_JMP | unix.BPF_JEQ | unix.BPF_K, 4, unix.SizeofNlMsghdr + 5
	// A filter loads in network byte order, and netlink is in the host's.
	kind := func(k uint16) uint32 {
		return uint32(binary.BigEndian.Uint16(binary.NativeEndian.AppendUint16(nil, k)))
	}
	return []unix.SockFilter{
		{Code: unix.BPF_LD | unix.BPF_H | unix.BPF_ABS, K: typeOffset},
		{Code: equals, K: kind(unix.RTM_NEWLINK), Jt: 4},
		{Code: equals, K: kind(unix.RTM_DELRULE), Jt: 3},
		{Code: equals, K: kind(unix.RTM_DELROUTE), Jf: 3},
		{Code: unix.BPF_LD | unix.BPF_B | unix.BPF_ABS, K: protocolOffset},
		{Code: equals, K: owner, Jf: 1},
		{Code: unix.BPF_RET | unix.BPF_K, K: unix.SizeofNlMsghdr},
		{Code: unix.BPF_RET | unix.BPF_K},
	}
}

// repair does nothing where the rules never went in: weir has run without them, and has said so.
func (r *Rules) repair() (fault error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, i := range r.interfaces {
		if !i.kept {
			continue
		}
		i.added = 0
		for _, err := range []error{i.setReplies(r.replies), i.setVIPs(i.vips)} {
			if err != nil && i.complete { // else weir has run without that rule, and has said so
				fault = fmt.Errorf("cannot restore the rules that hide weir's traffic from the kernel on %s: %w", i.link, err)
			}
		}
		if i.added > 0 && r.restored.Allow(time.Now()) {
			r.log.Warn("restored rules or routes that another program deleted", zap.String("interface", i.link), zap.Int("count", i.added))
		}
	}
	return fault
}
