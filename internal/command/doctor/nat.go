package doctor

import (
	"fmt"
	"net/netip"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/weir-lb/weir/config"
)

// nat names what that mode cannot do. A config seldom shows whether the backends need it.
func (e *checker) nat() {
	if !slices.ContainsFunc(e.config.Services, func(s config.Service) bool { return s.Forward == config.NAT }) {
		return
	}
	e.addFinding("nat", ok, "nat backends cannot use their own VIP, and need a route for each client on their subnet; forward: fullnat has neither limit", "")
	if e.capabilities()&(1<<unix.CAP_BPF|1<<unix.CAP_SYS_ADMIN) == 0 {
		e.addFinding("nat", warn, "without CAP_BPF, nat backends' service ports work only through the VIP", "run weir as root or with CAP_BPF, or use forward: fullnat")
	}
	for i := range e.config.Services {
		if s := &e.config.Services[i]; s.Forward == config.NAT {
			e.natClients(s)
		}
	}
}

// natClients warns if a service names a network of clients that has one of its backends.
func (e *checker) natClients(s *config.Service) {
	for _, b := range s.Backends {
		if i := slices.IndexFunc(s.Allow, func(p netip.Prefix) bool { return p.Bits() > 0 && p.Contains(b.Address) }); i >= 0 {
			e.addFinding("nat", warn, fmt.Sprintf("service %q allows clients in %v, but backend %v cannot use the VIP and answers its neighbours directly", s.Name, s.Allow[i], b.Address),
				"if the backends or their neighbours are clients, use forward: fullnat")
			return
		}
	}
}
