package dataplane

import (
	"math/bits"
	"slices"

	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/packet/access"
	"github.com/weir-lb/weir/internal/packet/wire"
)

// accessTables are the services' allow and deny lists. They are zero if no service has any.
type accessTables struct {
	// lists is by service number, and nil for a service that admits everyone. So is the last, for fullnat's replies.
	lists []*access.List
	// byVIP has the distinct values of lists among each VIP id's services.
	byVIP map[uint32][]*access.List
	built []builtList
}

// A builtList is a list and a service that it was built for.
type builtList struct {
	*access.List
	from *config.Service
}

func newAccessTables(services []config.Service, table *serviceTable, old *accessTables) accessTables {
	t := accessTables{lists: make([]*access.List, 2+len(services)), byVIP: map[uint32][]*access.List{}}
	for i := range services {
		s := &services[i]
		list := t.listFor(s, old)
		t.lists[i+1] = list
		for _, protocol := range s.AllProtocols() {
			if id := table.idOf(s, protocol); !slices.Contains(t.byVIP[id], list) {
				t.byVIP[id] = append(t.byVIP[id], list)
			}
		}
	}
	if len(t.built) == 0 {
		return accessTables{}
	}
	return t
}

// listFor builds a list only if no service has the same, now or before the reload.
func (t *accessTables) listFor(s *config.Service, old *accessTables) *access.List {
	if len(s.Allow)+len(s.Deny) == 0 {
		return nil
	}
	same := func(b builtList) bool {
		return b.from.VIP.Is4() == s.VIP.Is4() && slices.Equal(b.from.Allow, s.Allow) && slices.Equal(b.from.Deny, s.Deny)
	}
	if i := slices.IndexFunc(t.built, same); i >= 0 {
		return t.built[i].List
	}
	b := builtList{from: s}
	if i := slices.IndexFunc(old.built, same); i >= 0 {
		b.List = old.built[i].List
	} else {
		b.List = access.New(s.Allow, s.Deny, s.VIP.Is4())
	}
	t.built = append(t.built, b)
	return b.List
}

func (t *accessTables) denies(service uint16, client wire.Addr) bool {
	return t.lists != nil && t.lists[service] != nil && t.lists[service].Denies(client)
}

// deniesFragment keeps denied clients out of the fragment table. A later fragment has no port, so
// it is denied only if every service on its VIP denies it.
func (t *configTables) deniesFragment(p *wire.Packet) bool {
	if t.access.lists == nil {
		return false
	}
	vip := t.services.vip(p.Dst, p.Protocol)
	if !p.NonFirst {
		return t.access.denies(vip.service(p.DstPort), p.Src)
	}
	lists := t.access.byVIP[vip.id]
	return len(lists) > 0 && !slices.ContainsFunc(lists, func(l *access.List) bool { return l == nil || !l.Denies(p.Src) })
}

// admit drops the packets of denied clients from the burst. An ICMP error has the key of the flow that it quotes.
func (l *lcore) admit() {
	b, lists := &l.burst, l.view.tables.access.lists
	if b.N == 0 {
		return
	}
	var denied uint64
	uniform := isAll(b.Services[:b.N], b.Services[0])
	for from, to := 0, 0; from < b.N; from = to {
		list := lists[b.Services[from]]
		if uniform {
			to = b.N
		}
		for to < b.N && lists[b.Services[to]] == list {
			to++
		}
		if list != nil {
			denied |= list.Denied(b.Keys[from:to]) << from
		}
	}
	if denied != 0 {
		l.dropDenied(denied)
	}
}

// dropDenied takes a set of packets out of the burst, and keeps the order of the others.
func (l *lcore) dropDenied(denied uint64) {
	b, n := &l.burst, bits.TrailingZeros64(denied)
	for i := n; i < b.N; i++ {
		if denied>>i&1 != 0 {
			l.drop(l.frames[i].mbuf, dropDenied)
			continue
		}
		b.Keys[n], b.Services[n], b.Events[n], l.frames[n] = b.Keys[i], b.Services[i], b.Events[i], l.frames[i]
		n++
	}
	b.N = n
}
