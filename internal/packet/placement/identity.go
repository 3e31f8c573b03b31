package placement

import (
	"net/netip"
	"slices"

	"github.com/weir-lb/weir/config"
)

// Server is where a backend's connections end. No two backends of a service have the same.
func Server(b *config.Backend) netip.AddrPort { return netip.AddrPortFrom(b.Address, b.Port) }

// FindBackend is the index of the backend that keeps the flows of one with this name and server, or
// -1. Connections live on the server, so that decides before the name. If it is zero, a name that
// is an address stands in for it, because that is the name of a backend that was given none.
func FindBackend(backends []config.Backend, name string, server netip.AddrPort) int {
	named := -1
	for i := range backends {
		if Server(&backends[i]) == server {
			return i
		}
		if backends[i].Name == name {
			named = i
		}
	}
	if named < 0 && !server.IsValid() {
		if server = ParseServer(name); server.IsValid() {
			return FindBackend(backends, name, server)
		}
	}
	return named
}

// An Identity is what a backend is known by. Its Server is zero if that was not recorded.
type Identity struct {
	Name   string
	Server netip.AddrPort
}

// IdentityOf is a backend's name and server.
func IdentityOf(b *config.Backend) Identity { return Identity{b.Name, Server(b)} }

// A BackendIndex answers as FindBackend does, in constant time.
type BackendIndex struct {
	backends []config.Backend
	byServer map[netip.AddrPort]int
	byName   map[string]int
}

// IndexBackends indexes the backends of one service.
func IndexBackends(backends []config.Backend) *BackendIndex {
	x := &BackendIndex{backends, make(map[netip.AddrPort]int, len(backends)), make(map[string]int, len(backends))}
	for i := range backends {
		x.byServer[Server(&backends[i])], x.byName[backends[i].Name] = i, i
	}
	return x
}

// Find is the index of the backend that continues this one, or -1. exact says that its server decided.
func (x *BackendIndex) Find(id Identity) (index int, exact bool) {
	named, hasName := x.byName[id.Name]
	if hasName && Server(&x.backends[named]) == id.Server {
		return named, true
	}
	if !hasName && !id.Server.IsValid() {
		id.Server = ParseServer(id.Name)
	}
	if i, ok := x.byServer[id.Server]; ok {
		return i, true
	}
	if hasName {
		return named, false
	}
	return -1, false
}

// MatchBackends gives, for each of next, the index of the old backend that it continues, or -1. No
// old one is given twice. If one has its server and another its name, it continues the first.
func MatchBackends(old []Identity, next []config.Backend) []int {
	index, found := IndexBackends(next), slices.Repeat([]int{-1}, len(next))
	for i, id := range old {
		if j, exact := index.Find(id); j >= 0 && (exact || found[j] < 0) {
			found[j] = i
		}
	}
	return found
}

// BackendPredecessors is MatchBackends for the backends of a service in two configs.
func BackendPredecessors(old, next []config.Backend) []int {
	ids := make([]Identity, len(old))
	for i := range old {
		ids[i] = IdentityOf(&old[i])
	}
	return MatchBackends(ids, next)
}

// ParseServer reads an address with an optional port. It returns zero for any other text.
func ParseServer(text string) netip.AddrPort {
	if address, err := netip.ParseAddr(text); err == nil {
		return netip.AddrPortFrom(address, 0)
	}
	if server, err := netip.ParseAddrPort(text); err == nil && server.Port() != 0 {
		return server
	}
	return netip.AddrPort{}
}
