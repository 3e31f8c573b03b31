package cluster

import (
	"net/netip"
	"testing"

	"go.uber.org/zap"

	"github.com/weir-lb/weir/internal/control/readiness"
	"github.com/weir-lb/weir/internal/report"
)

func TestWhoKeepsOrTakesAVIP(t *testing.T) {
	const own, other = 1, 2
	node := func(instance uint64, s standing) voter {
		return voter{"n", instance, &ballot{VIPs: map[netip.Addr]standing{vip: s}}, true}
	}
	me, owner, idle := node(own, ready), node(other, ready|answering), node(other, ready)
	for name, c := range map[string]struct {
		order         []voter
		reason        report.Withheld
		quiet         int
		withoutNATS   bool
		before, after bool
	}{
		"it ranks first, and nobody answers":     {order: []voter{me, idle}, quiet: 1, after: true},
		"it ranks first, but has not yet asked":  {order: []voter{me, idle}},
		"it ranks first, and a backup answers":   {order: []voter{me, owner}, after: true},
		"a better node gets time to take it":     {order: []voter{idle, me}, quiet: 2},
		"the better node never takes it":         {order: []voter{idle, me}, quiet: 3, after: true},
		"a better node is ready but silent":      {order: []voter{idle, me}, before: true, after: true},
		"a better node answers":                  {order: []voter{owner, me}, before: true},
		"it loses NATS":                          {order: []voter{me}, withoutNATS: true, before: true, after: true},
		"it loses its backends":                  {order: []voter{me}, reason: report.NoBackend, before: true, after: true},
		"it loses its backends and NATS":         {order: []voter{me}, reason: report.NoBackend, withoutNATS: true, before: true},
		"it loses its link":                      {order: []voter{me}, reason: report.LinkDown, before: true},
		"it has no backends, and nobody answers": {order: []voter{me}, reason: report.NoBackend, quiet: 9},
	} {
		e := &election{Node: &Node{Options: Options{Log: zap.NewNop()}, instance: own}, settled: !c.withoutNATS, everSettled: true}
		s := &seat{VIP: readiness.VIP{Address: vip, Reason: c.reason}, owned: c.before, quiet: c.quiet}
		if e.decide(s, c.order); s.owned != c.after {
			t.Errorf("%s: the node owns the VIP: %v", name, s.owned)
		}
	}
}
