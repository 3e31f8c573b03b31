package placement

import (
	"net/netip"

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
		if server = serverNamed(name); server.IsValid() {
			return FindBackend(backends, name, server)
		}
	}
	return named
}

func serverNamed(name string) netip.AddrPort {
	if address, err := netip.ParseAddr(name); err == nil {
		return netip.AddrPortFrom(address, 0)
	}
	server, _ := netip.ParseAddrPort(name) // zero for any other name
	return server
}
