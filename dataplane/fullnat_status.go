package dataplane

import (
	"slices"

	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/packet/flows"
	"github.com/weir-lb/weir/internal/packet/fullnat"
	"github.com/weir-lb/weir/internal/packet/placement"
	"github.com/weir-lb/weir/internal/packet/wire"
	"github.com/weir-lb/weir/internal/report"
)

// A survey is what the flow tables and the fullnat table hold.
type survey struct {
	flows.Survey
	connections uint64
	// kinds counts the connections by service number. It is nil without fullnat.
	kinds [][flows.Kinds]uint64
	// ports counts those that are taken, by a server's key without its source port.
	ports map[flows.Key]uint64
}

func (d *engine) survey(v *view) survey {
	out, f := survey{Survey: d.store.Survey(&v.rules, d.now())}, v.tables.fullNAT
	if f == nil {
		return out
	}
	for id := range out.Flows {
		if v.isFullNAT(id) {
			out.Flows[id] = 0 // those from before a change of mode no longer steer any packet
		}
	}
	out.kinds, out.ports = make([][flows.Kinds]uint64, len(v.services)), map[flows.Key]uint64{}
	v.walkConnections(d.now(), func(c *fullnat.Copy) bool {
		out.connections++
		if number := v.serviceOf(c); number != 0 {
			if out.kinds[number][c.Kind()]++; c.Live() {
				out.Flows[c.Backend]++
			}
		}
		if key := c.Keys[fullnat.Server]; !c.Spare(&f.rules) {
			key.Ports &^= 0xffff
			out.ports[key]++
		}
		return true
	})
	return out
}

// addFullNAT completes a status that has its services.
func (s *survey) addFullNAT(v *view, status *report.Status) {
	f := v.tables.fullNAT
	if f == nil {
		return
	}
	if status.FullNAT = (&report.FullNAT{Connections: s.connections}); v.conns != nil {
		status.FullNAT.Capacity = uint64(v.conns.Capacity())
	}
	byServer := map[wire.Addr][]flows.Key{}
	for key := range s.ports {
		byServer[key.Client] = append(byServer[key.Client], key)
	}
	for i := range status.Services {
		sources, out := f.services[i+1].sources, &status.Services[i]
		if sources == nil {
			continue
		}
		out.Flows.FullNAT, out.SourcePorts = byKind(s.kinds[i+1]), &report.SourcePorts{Capacity: uint64(len(sources)) * fullnat.Ports}
		c := v.services[i+1].config
		for _, b := range c.Backends {
			if used := s.fullest(byServer[wire.AddrOf(b.Address)], c, &b, sources); used > out.SourcePorts.Used || out.SourcePorts.Backend == "" {
				out.SourcePorts.Backend, out.SourcePorts.Used = b.Name, used
			}
		}
	}
}

// fullest is the most ports of these sources that are taken towards one of a server's ports, by any service.
func (s *survey) fullest(keys []flows.Key, c *config.Service, b *config.Backend, sources []uint32) (most uint64) {
	used := map[[2]uint16]uint64{}
	listens := config.Service{Ports: c.BackendPorts(b), Protocols: c.AllProtocols()}
	for _, key := range keys {
		if protocol, port := protocolOf(&key), uint16(key.Ports>>16); placement.Takes(&listens, protocol, port) && slices.Contains(sources, key.VIP&^1) {
			at := [2]uint16{uint16(protocol), port}
			used[at] += s.ports[key]
			most = max(most, used[at])
		}
	}
	return most
}

// explainConnection is explain for fullnat.
func (d *engine) explainConnection(v *view, key flows.Key, service uint16, out *report.Lookup) uint32 {
	pick := v.services[service].Place(&key)
	var saved fullnat.Saved
	if c, ok := v.peek(fullnat.Client, &key, d.now()); ok && v.serviceOf(&c) == service && v.tables.fullNAT.save(&c, &saved) {
		if v.rules.Owners[c.Backend] == service {
			out.Why, out.Source, out.Closed = "fullnat", saved.Source, c.Ended()
			if pick != c.Backend {
				out.IfNew = v.nameOf(pick)
			}
			return c.Backend
		}
		out.Leaves = v.nameOf(c.Backend)
	}
	if id, ok := d.store.PeekClient(key, service, &v.rules, d.now()); ok {
		out.Why = sourceNames[flows.FromClient]
		return id
	}
	v.services[service].explainPick(&key, pick, out)
	return pick
}

func (v *view) peek(side fullnat.Side, key *flows.Key, now flows.Millis) (fullnat.Copy, bool) {
	if v.conns == nil {
		return fullnat.Copy{}, false
	}
	return v.conns.Peek(side, key, now)
}

// lookupReply answers for a server's packet to a source: with its client's flow, if it has one.
func (d *engine) lookupReply(v *view, key flows.Key, t report.Tuple) report.Lookup {
	var saved fullnat.Saved
	if c, ok := v.peek(fullnat.Server, &key, d.now()); ok && v.serviceOf(&c) != 0 && v.tables.fullNAT.save(&c, &saved) {
		return d.Lookup(report.Tuple{Protocol: t.Protocol, Client: saved.Client, VIP: saved.VIP})
	}
	return report.Lookup{Tuple: t, Drop: dropReasonNames[dropNoConnection]}
}
