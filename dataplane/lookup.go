package dataplane

import (
	"maps"
	"net/netip"

	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/packet/flows"
	"github.com/weir-lb/weir/internal/packet/placement"
	"github.com/weir-lb/weir/internal/packet/wire"
	"github.com/weir-lb/weir/internal/report"
)

func (d *engine) Lookup(t report.Tuple) report.Lookup {
	v, out := d.view.Load(), report.Lookup{Tuple: t}
	vip := v.tables.services.vip(wire.AddrOf(t.VIP.Addr()), placement.ProtocolNumber(config.Protocol(t.Protocol)))
	number := vip.service(t.VIP.Port())
	if number == 0 {
		if out.ToKernel = !v.ownsVIP(wire.AddrOf(t.VIP.Addr())); !out.ToKernel {
			out.Drop = dropReasonNames[dropNoService]
		}
		return out
	}
	key := vip.key(wire.AddrOf(t.Client.Addr()), t.Client.Port(), t.VIP.Port())
	if int(number) == len(v.services) {
		return d.lookupReply(v, key, t)
	}
	out.Service = v.snapshot.Config.Services[number-1].Name
	if v.tables.access.denies(number, wire.AddrOf(t.Client.Addr())) {
		out.Drop = dropReasonNames[dropDenied]
		return out
	}
	out.QUIC = v.snapshot.Config.Services[number-1].QUIC != nil
	id := d.explain(v, key, number, &out)
	if id == flows.None {
		if out.Drop = dropReasonNames[dropNoBackend]; v.services[number].rejects {
			out.Drop = dropReasonNames[dropRejected]
		}
		return out
	}
	out.Backend, out.Address = v.nameOf(id), v.tables.members[id].backend.Address
	out.Backup = v.nameOf(v.services[number].backup(&key, id))
	out.Drop = dropReasonNames[v.adjacencies[v.path(id, d.store.Hash(&key))].drop]
	return out
}

var sourceNames = [...]string{
	flows.FromRecent: "recent", flows.FromEFD: "efd", flows.FromOverflow: "overflow", flows.FromClient: "persistence", flows.FromOldWeights: "old_weights",
}

// explain chooses the backend, and notes why in out.
func (d *engine) explain(v *view, key flows.Key, service uint16, out *report.Lookup) uint32 {
	if v.services[service].config.Forward == config.FullNAT {
		return d.explainConnection(v, key, service, out)
	}
	pick := v.services[service].Place(&key)
	if f, from := d.store.Peek(key, service, &v.rules, d.now()); from != flows.NoSource {
		if v.rules.Owners[f.Backend] == service {
			out.Why, out.Closed = sourceNames[from], f.Closed
			if pick != f.Backend && from != flows.FromClient {
				out.IfNew = v.nameOf(pick)
			}
			return f.Backend
		}
		out.Leaves = v.nameOf(f.Backend)
	}
	v.services[service].explainPick(&key, pick, out)
	return pick
}

// explainPick notes why a flow that no table knows gets its backend.
func (s *service) explainPick(key *flows.Key, pick uint32, out *report.Lookup) {
	if s.Pinned(key) {
		out.Why = "pin"
	} else if pick != flows.None && s.Stateless {
		out.Why = "packet"
	} else if pick != flows.None {
		out.Why = "hrw"
	}
}

// nameOf is empty for flows.None and unused ids.
func (v *view) nameOf(id uint32) string {
	if int(id) >= len(v.tables.members) || v.tables.members[id].backend == nil {
		return ""
	}
	return v.tables.members[id].backend.Name
}

// backup is where a flow would be placed if the backend with this id took none.
func (s *service) backup(key *flows.Key, id uint32) uint32 {
	without := placer{pins: maps.Clone(s.pins), pinLengths: s.pinLengths}
	maps.DeleteFunc(without.pins, func(_ netip.Prefix, i int) bool { return s.ids[i+1] == id })
	if i, ok := without.pinned(key.Client); ok {
		return s.ids[i+1]
	}
	for _, i := range s.set.Rank(s.hasher.Key(key), make([]int, 2)) {
		if s.ids[i+1] != id {
			return s.ids[i+1]
		}
	}
	return flows.None
}
