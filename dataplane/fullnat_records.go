package dataplane

import (
	"net/netip"
	"slices"

	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/packet/flows"
	"github.com/weir-lb/weir/internal/packet/fullnat"
	"github.com/weir-lb/weir/internal/packet/handle"
	"github.com/weir-lb/weir/internal/packet/wire"
)

// walkConnections is the table's Walk, if there is a table and a source.
func (v *view) walkConnections(now flows.Millis, visit func(*fullnat.Copy) bool) bool {
	return v.conns == nil || v.tables.fullNAT == nil || v.conns.Walk(now, visit)
}

// serviceOf is the number of the service through which a client still reaches a connection, or 0.
func (v *view) serviceOf(c *fullnat.Copy) uint16 {
	f, key := v.tables.fullNAT, &c.Keys[fullnat.Client]
	if c.Detached() || !f.leadsTo(c.Backend, c.Keys[fullnat.Server].Client) {
		return 0
	}
	number := v.rules.Owners[c.Backend] &^ flows.Down
	if v.tables.services.vip(f.address(key.VIP), protocolOf(key)).service(uint16(key.Ports)) != number {
		return 0
	}
	return number
}

func protocolOf(key *flows.Key) uint8 {
	if key.VIP&1 != 0 {
		return wire.UDP
	}
	return wire.TCP
}

// save reports false if the connection's source is gone.
func (f *fullNATTables) save(c *fullnat.Copy, to *fullnat.Saved) bool {
	client, server := &c.Keys[fullnat.Client], &c.Keys[fullnat.Server]
	vip, source := f.address(client.VIP), f.address(server.VIP)
	to.Protocol, to.Progress = protocolOf(client), c.Progress
	if vip == (wire.Addr{}) {
		vip = source // it only holds its port, so any address of the family will do
		to.Detach()
	}
	to.Client, to.VIP = netip.AddrPortFrom(client.Client.IP(), uint16(client.Ports>>16)), netip.AddrPortFrom(vip.IP(), uint16(client.Ports))
	to.Server, to.Source = netip.AddrPortFrom(server.Client.IP(), uint16(server.Ports>>16)), netip.AddrPortFrom(source.IP(), uint16(server.Ports))
	return source != wire.Addr{}
}

func (d *engine) SavedConnections(visit func(*fullnat.Saved) bool) bool {
	v := d.view.Load()
	var saved fullnat.Saved
	return v.walkConnections(d.now(), func(c *fullnat.Copy) bool { return !v.tables.fullNAT.save(c, &saved) || visit(&saved) })
}

func (d *engine) Connections(visit func(*handle.Connection) bool) bool {
	v := d.view.Load()
	var out handle.Connection
	return v.walkConnections(d.now(), func(c *fullnat.Copy) bool {
		number := v.serviceOf(c)
		if number == 0 || !v.tables.fullNAT.save(c, &out.Saved) {
			return true
		}
		m := v.tables.members[c.Backend]
		out.Service, out.Backend, out.Displaced = m.service.Name, m.backend.Name, v.services[number].Place(&c.Keys[fullnat.Client]) != c.Backend
		return visit(&out)
	})
}

func (d *engine) ConnectionsOpened() uint64 {
	if table := d.view.Load().conns; table != nil {
		return table.Opened()
	}
	return 0
}

// noOwner is the backend id of a restored connection that only holds its port.
const noOwner = flows.MaxBackends - 1

func (d *engine) RestoreConnections(count *flows.Restored) func(*fullnat.Saved) {
	type place struct {
		service uint16
		server  netip.AddrPort
	}
	ids := map[place]uint32{}
	return func(s *fullnat.Saved) {
		v := d.view.Load()
		if v.conns == nil {
			count.Gone++
			return
		}
		front := v.tables.services.vip(wire.AddrOf(s.VIP.Addr()), s.Protocol)
		at := place{front.service(s.VIP.Port()), s.Server}
		id, known := ids[at]
		if !known {
			id = v.backendFor(at.service, at.server)
			ids[at] = id
		}
		c := fullnat.Copy{Backend: id, Progress: s.Progress}
		source, ok := v.tables.fullNAT.sourceIDs[wire.AddrOf(s.Source.Addr())]
		if !ok && id != noOwner && s.Live() {
			source, ok = d.retireSource(s.Source.Addr())
		}
		if !ok {
			count.Gone++
			return
		}
		if s.Protocol == wire.UDP {
			source++
		}
		c.Keys[fullnat.Client] = front.key(wire.AddrOf(s.Client.Addr()), s.Client.Port(), s.VIP.Port())
		c.Keys[fullnat.Server] = flows.Key{Client: wire.AddrOf(s.Server.Addr()), Ports: uint32(s.Server.Port())<<16 | uint32(s.Source.Port()), VIP: source}
		outcome := count
		if id == noOwner {
			if c.Keys[fullnat.Client].VIP = source; !c.Detached() { // the server may still have it, so its port must rest
				c.Detach()
				count.Gone, c.Idle, outcome = count.Gone+1, 0, new(flows.Restored)
			}
		}
		v.conns.Restore(&c, &v.tables.fullNAT.rules, d.now(), outcome)
	}
}

// backendFor finds a fullnat service's backend by its address. A connection keeps its port if the backend has a new one.
func (v *view) backendFor(service uint16, server netip.AddrPort) uint32 {
	id := uint32(noOwner)
	if v.tables.fullNAT.services[service].sources == nil {
		return id
	}
	s := v.services[service]
	for i, b := range s.config.Backends {
		if b.Address == server.Addr() && (id == noOwner || b.Port == server.Port()) {
			id = s.ids[i+1]
		}
	}
	return id
}

// retireSource keeps a source that was removed while weir was down, as a reload would have, unless its address has a new use.
func (d *engine) retireSource(source netip.Addr) (id uint32, ok bool) {
	v, addr := d.view.Load(), wire.AddrOf(source)
	f := v.tables.fullNAT
	_, isVIP := v.tables.vips[addr]
	isBackend := slices.ContainsFunc(v.tables.members, func(m member) bool { return m.backend != nil && m.backend.Address == source })
	if isVIP || isBackend || v.routes.Local(source) || len(f.retired) >= maxRetired {
		return 0, false
	}
	d.keepSources(f, append(slices.Clone(f.sources), addr))
	id, ok = d.view.Load().tables.fullNAT.sourceIDs[addr]
	return id, ok
}

// isFullNAT reports whether a backend id is one of that mode.
func (v *view) isFullNAT(id int) bool {
	s := v.tables.members[id].service
	return s != nil && s.Forward == config.FullNAT
}
