package dataplane

import (
	"net/netip"
	"slices"
	"time"

	"github.com/weir-lb/weir/backends"
	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/packet/flows"
	"github.com/weir-lb/weir/internal/packet/fullnat"
	"github.com/weir-lb/weir/internal/packet/placement"
	"github.com/weir-lb/weir/internal/packet/wire"
)

// maxRetired bounds the sources that only old connections use, so that the service table stays sparse.
const maxRetired = 1024

// fullNATTables are the part of configTables that fullnat needs.
//
// A source is in the service table like a VIP, and its ports lead to a service number of their own.
// So the parser takes replies as it takes clients' packets.
type fullNATTables struct {
	// replies is that number. It follows those of the services.
	replies uint16
	// services is by number.
	services []fullNATService
	// servers is by backend id, and zero for the backends of other modes.
	servers []server
	// addresses has each source and VIP at half its id.
	addresses []wire.Addr
	// sourceIDs has each source's VIP id for TCP. That for UDP is one more.
	sourceIDs map[wire.Addr]uint32
	// sources lists them in order. It ends with retired, those that a reload removed, which last as long as their connections.
	sources, retired []wire.Addr
	rules            fullnat.Rules
}

// A fullNATService is zero for a service of another mode.
type fullNATService struct {
	// sources has VIP ids for TCP. Those for UDP are one more.
	sources []uint32
	takes   bool // the packets with this number are fullnat's
	// proxyHeader starts each connection with a PROXY header.
	proxyHeader bool
}

// A server is where a backend listens. Port 0 stands for the client's choice.
type server struct {
	addr wire.Addr
	port uint16
}

// addFullNAT leaves t.fullNAT nil if there is no source. old may be nil.
func (t *configTables) addFullNAT(services []config.Service, states []*backends.Service, old *fullNATTables) {
	if old == nil {
		if !slices.ContainsFunc(services, func(s config.Service) bool { return s.Forward == config.FullNAT }) {
			return
		}
		old = &fullNATTables{}
	}
	f := &fullNATTables{
		replies: uint16(1 + len(services)), services: make([]fullNATService, 2+len(services)),
		servers: make([]server, len(t.members)), sourceIDs: map[wire.Addr]uint32{},
		rules: fullnat.Rules{TimeWait: make([]flows.Millis, len(t.members)), Longest: old.rules.Longest},
	}
	f.services[f.replies].takes = true
	for i := range services {
		if s := &services[i]; s.Forward == config.FullNAT {
			for _, source := range s.Sources() {
				id := t.addSource(f, wire.AddrOf(source), old)
				f.services[i+1] = fullNATService{append(f.services[i+1].sources, id), true, s.FullNAT.ProxyProtocol == config.ProxyV2}
			}
			f.addServers(s, states[i])
		}
	}
	configured := len(f.sources)
	for _, source := range old.sources {
		if _, taken := t.vips[source]; !taken && len(f.sources) < configured+maxRetired {
			t.addSource(f, source, old)
		}
	}
	if f.retired = f.sources[configured:]; len(f.sources) > 0 {
		f.listAddresses(services, &t.services)
		t.fullNAT = f
	}
}

// addSource returns the source's id, which a reload does not change.
func (t *configTables) addSource(f *fullNATTables, addr wire.Addr, old *fullNATTables) uint32 {
	if id, ok := f.sourceIDs[addr]; ok {
		return id
	}
	id, ok := old.sourceIDs[addr]
	if !ok {
		id = t.services.idFor(&noVIP, wire.TCP)
	}
	for i, protocol := range []uint8{wire.TCP, wire.UDP} {
		v := &vip{addr: addr, protocol: protocol, id: id + uint32(i), pages: noVIP.pages}
		v.addPorts(config.PortRange{First: fullnat.FirstPort, Last: 1<<16 - 1}, f.replies)
		at, _ := t.services.slot(addr, protocol)
		t.services.vips[at%(1<<slotBits)] = v
	}
	f.sourceIDs[addr], f.sources, t.vips[addr] = id, append(f.sources, addr), true
	return id
}

func (f *fullNATTables) addServers(s *config.Service, state *backends.Service) {
	wait := flows.MillisOf(time.Duration(s.FullNAT.TimeWait))
	f.rules.Longest = max(f.rules.Longest, wait)
	for i, b := range s.Backends {
		id := state.Backends[i].ID
		f.servers[id], f.rules.TimeWait[id] = server{wire.AddrOf(b.Address), b.Port}, wait
	}
}

func (f *fullNATTables) listAddresses(services []config.Service, table *serviceTable) {
	f.addresses = make([]wire.Addr, 1+table.lastID/2)
	for addr, id := range f.sourceIDs {
		f.addresses[id/2] = addr
	}
	for i := range services {
		for _, protocol := range services[i].AllProtocols() {
			f.addresses[table.idOf(&services[i], protocol)/2] = wire.AddrOf(services[i].VIP)
		}
	}
}

// address is the VIP or source with this id. It is zero if that is gone.
func (f *fullNATTables) address(id uint32) wire.Addr {
	if int(id/2) < len(f.addresses) {
		return f.addresses[id/2]
	}
	return wire.Addr{}
}

// leadsTo reports whether a backend id still stands for this server. An id may be used again.
func (f *fullNATTables) leadsTo(backend uint32, server wire.Addr) bool {
	return int(backend) < len(f.servers) && f.servers[backend].addr == server
}

// addConnections completes a view that has new tables. The first config with fullnat maps the table of
// connections. If that fails, its packets count as table_full, and the next reload tries again.
func (d *engine) addConnections(v *view) {
	f := v.tables.fullNAT
	if f == nil {
		return
	}
	timeouts := placement.Timeouts(v.snapshot.Config)
	f.rules.TCP, f.rules.UDP, f.rules.Lap = timeouts[flows.OpenTCP], timeouts[flows.AnyUDP], fullnat.MaxLap
	if persistence := timeouts[flows.Clients]; persistence > 0 { // the sweep keeps the clients' entries alive
		f.rules.Lap = min(f.rules.Lap, persistence/2)
	}
	if v.conns == nil {
		v.conns, _ = fullnat.New(d.options.Flows.Capacity, len(d.lcores), d.options.Secret)
	}
}

func (d *engine) RetiredSources() []netip.Addr { return d.view.Load().RetiredSources() }

func (v *view) RetiredSources() (sources []netip.Addr) {
	if f := v.tables.fullNAT; f != nil {
		for _, source := range f.retired {
			sources = append(sources, source.IP())
		}
	}
	return sources
}

func (d *engine) ReleaseSources() bool {
	v := d.view.Load()
	f := v.tables.fullNAT
	// An lcore may be a burst behind, so tables that this call sees for the first time must wait for the next.
	if settled := d.settled.Swap(f) == f; !settled || f == nil || len(f.retired) == 0 {
		return false
	}
	unused := map[uint32]bool{}
	for _, source := range f.retired {
		unused[f.sourceIDs[source]] = true
	}
	if v.conns != nil {
		v.conns.Walk(d.now(), func(c *fullnat.Copy) bool {
			delete(unused, c.Keys[fullnat.Server].VIP&^1)
			return len(unused) > 0
		})
	}
	return len(unused) > 0 && d.keepSources(f, slices.DeleteFunc(slices.Clone(f.sources), func(source wire.Addr) bool { return unused[f.sourceIDs[source]] }))
}

// keepSources rebuilds the tables with only these sources beside the config's, unless a reload has replaced f.
func (d *engine) keepSources(f *fullNATTables, sources []wire.Addr) bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	v := *d.view.Load()
	if v.tables.fullNAT != f {
		return false
	}
	old := *v.tables
	old.fullNAT = &fullNATTables{sourceIDs: f.sourceIDs, sources: sources, rules: f.rules}
	v.tables = newConfigTables(v.snapshot.Config.Services, v.snapshot.Services, &old)
	d.addConnections(&v)
	d.view.Store(&v)
	return true
}
