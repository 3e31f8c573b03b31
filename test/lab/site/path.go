package site

import (
	"fmt"
	"net/netip"

	"github.com/weir-lb/weir/test/lab"
)

// A Path is a mode with a VIP and an IP version for its backends.
type Path struct {
	Mode string
	VIP  netip.AddrPort
	// Mixed gives backends an address of the other IP version than the VIP's.
	Mixed bool
}

// Paths lists every path that these modes allow.
func Paths(modes ...string) (paths []Path) {
	for _, mode := range modes {
		for _, vip := range []netip.AddrPort{lab.VIP4, lab.VIP6} {
			if paths = append(paths, Path{mode, vip, false}); mode != "nat" {
				paths = append(paths, Path{mode, vip, true})
			}
		}
	}
	return paths
}

// Address is the host's address as a backend on this path.
func (p Path) Address(h *lab.Host) netip.Addr {
	if p.backend4() {
		return h.IPv4
	}
	return h.IPv6
}

func (p Path) backend4() bool { return p.VIP.Addr().Is4() != p.Mixed }

// MTU is the longest packet that the path carries over a link with this MTU.
func (p Path) MTU(link int) int {
	added := map[string]int{"ipip": 20, "gre": 24, "gue": 32, "vxlan": 50}[p.Mode]
	if added > 0 && !p.backend4() {
		added += 20
	}
	return link - added
}

func (p Path) String() string {
	name := fmt.Sprintf("%s-%s", p.Mode, lab.Family(p.VIP.Addr()))
	if p.Mixed {
		name += "-mixed"
	}
	return name
}
