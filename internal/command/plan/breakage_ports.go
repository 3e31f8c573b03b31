package plan

import (
	"net/netip"
	"slices"
	"sync"

	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/packet/access"
	"github.com/weir-lb/weir/internal/packet/flows"
	"github.com/weir-lb/weir/internal/packet/placement"
	"github.com/weir-lb/weir/internal/report"
)

// A taker is a service of the new config, which places anew the flows of the ports that it takes over.
type taker struct {
	*config.Service
	index  int
	hasher placement.Hasher
	// access builds the lists, which is slow for long ones, only if a flow is judged.
	access func() *access.List
}

type names struct{ service, backend string }

// countByPort corrects the losses of services whose ports are narrowed, split or merged, or whose access
// lists change. There each flow has its own fate, so it walks the tables.
func (l *Live) countByPort(losses []*loss) {
	wanted, takers := map[names]*loss{}, map[*config.Service][]taker{}
	for _, lost := range losses {
		if lost.from.Forward == config.FullNAT {
			continue
		}
		if _, known := takers[lost.from]; !known {
			takers[lost.from] = l.takers(lost.from)
		}
		if lost.kept != nil || len(takers[lost.from]) > 1 || len(takers[lost.from]) == 1 && lost.Cause == report.ServiceRemoved {
			wanted[names{lost.Service, lost.Backend}] = lost
		}
	}
	if len(wanted) == 0 {
		return
	}
	l.Walk(func(places []flows.Place, records []flows.Record) bool {
		for i := range records {
			r, p := &records[i], &places[records[i].Place]
			if lost := wanted[names{p.Service, p.Backend}]; lost != nil && !r.Closed && !r.HalfOpen && !r.Persistence {
				if lost.walked++; !l.survives(lost, takers[lost.from], p, r) {
					lost.broken++
				}
			}
		}
		return true
	})
	for _, lost := range wanted {
		all := lost.Flows
		lost.Flows, lost.Estimated = lost.broken, lost.overflows && all > lost.walked
		if lost.Estimated && lost.walked > 0 {
			lost.Flows = all * lost.broken / lost.walked
		} else if lost.Estimated {
			lost.Flows = all
		}
	}
}

// takers lists the new services that have some of an old one's ports.
func (l *Live) takers(old *config.Service) (takers []taker) {
	next := l.After.Config
	for i := range next.Services {
		if s := &next.Services[i]; s.VIP == old.VIP && placement.ShareProtocol(s, old) && placement.SharePorts(s, old) {
			lists := sync.OnceValue(func() *access.List { return access.New(s.Allow, s.Deny, s.VIP.Is4()) })
			takers = append(takers, taker{s, i, placement.NewHasher(next.HashSeed, s), lists})
		}
	}
	return takers
}

// survives reports whether a flow stays with its backend, or is placed on the same server again.
func (l *Live) survives(lost *loss, takers []taker, p *flows.Place, r *flows.Record) bool {
	i := slices.IndexFunc(takers, func(t taker) bool { return placement.Takes(t.Service, p.Protocol, r.Port) })
	if i < 0 || takers[i].access().Denies(r.Client) {
		return false
	}
	t := &takers[i]
	if lost.kept != nil && lost.kept.Name == t.Name {
		return true
	}
	if t.Affinity == config.AffinityPacket || !looksAlike(t.Service, lost.from) {
		return false
	}
	j := l.place(t, p, r)
	return j >= 0 && placement.Server(&t.Backends[j]) == p.Server
}

// place is the index of the backend that a service gives an unknown flow, or -1.
func (l *Live) place(t *taker, p *flows.Place, r *flows.Record) int {
	state, pinned, longest := l.After.Services[t.index], -1, netip.Prefix{}
	for _, pin := range t.Pins {
		if pin.Source.Bits() > longest.Bits() && pin.Source.Contains(r.Client.IP()) {
			if j := slices.IndexFunc(t.Backends, func(b config.Backend) bool { return b.Name == pin.Backend }); state.Backends[j].Share > 0 {
				pinned, longest = j, pin.Source
			}
		}
	}
	if pinned >= 0 {
		return pinned
	}
	key := flows.Key{Client: r.Client, Ports: uint32(r.ClientPort)<<16 | uint32(r.Port), VIP: flows.ProtocolBit(p.Protocol)}
	return state.Set.Pick(t.hasher.Key(&key))
}
