package hostnet

import (
	"errors"
	"net/netip"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// InterfaceAddresses returns the addresses of an interface, or none if the host lacks it.
func InterfaceAddresses(name string) (prefixes []netip.Prefix) {
	link, err := netlink.LinkByName(name)
	if err != nil {
		return nil
	}
	addresses, _ := retryDump(func() ([]netlink.Addr, error) { return netlink.AddrList(link, netlink.FAMILY_ALL) })
	for _, a := range addresses {
		prefixes = append(prefixes, prefixOf(a.IPNet))
	}
	return prefixes
}

// ErrOwnAddress says that the host itself has an address.
var ErrOwnAddress = errors.New("is an address of this host")

// InterfaceTowards names the interface that the host's own packets to addr leave by. It sends nothing.
func InterfaceTowards(addr netip.Addr) (string, error) {
	routes, err := netlink.RouteGet(addr.AsSlice())
	if err != nil || len(routes) == 0 {
		return "", errors.New("has no route from this host")
	}
	if routes[0].Type == unix.RTN_LOCAL {
		return "", ErrOwnAddress
	}
	link, err := netlink.LinkByIndex(routes[0].LinkIndex)
	if err != nil {
		return "", err
	}
	return link.Attrs().Name, nil
}
