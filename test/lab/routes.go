package lab

import (
	"fmt"
	"net/netip"
)

// ManyRoutes returns n commands for Host.IP that add or delete routes to /64s of 2001:db8:8000::/33,
// where the lab has no host.
func ManyRoutes(verb string, n int, via netip.Addr) []string {
	commands := make([]string, n)
	for i := range commands {
		commands[i] = fmt.Sprintf("route %s 2001:db8:%x:%x::/64 via %s", verb, 0x8000+i>>16, i&0xffff, via)
	}
	return commands
}

// MoveLink gives one of h's interfaces to another host.
func (h *Host) MoveLink(name string, to *Host) error {
	return h.IP(fmt.Sprintf("link set %s netns %s", name, to.NamespacePath()))
}
