// Package lab builds a small network out of namespaces, with real servers and clients around a real weir.
//
//	client ──┬── balancer        one link: 192.0.2.0/24 and 2001:db8::/64
//	         ├── backend a       no route leads anywhere else
//	         └── backend b ...
//
// The client routes the VIPs to the balancer, and backends answer it directly.
// A lab needs root, ip and ethtool. Build and close it from one goroutine.
package lab

import (
	"errors"
	"fmt"
	"net/netip"
	"os"
	"slices"
)

// Interface is the name of each host's one link.
const Interface = "eth1"

// The addresses on which every backend serves HTTP.
var (
	VIP4 = netip.MustParseAddrPort("198.51.100.1:80")
	VIP6 = netip.MustParseAddrPort("[2001:db8:f::1]:80")
)

// Options describes a lab.
type Options struct {
	// Backends names the servers. They get the addresses 192.0.2.11, 192.0.2.12 and so on.
	Backends []string
	// KeepOffloads leaves checksum and segmentation offloads on, as a new veth has them.
	KeepOffloads bool
}

// Lab is a running network.
type Lab struct {
	Client, Balancer *Host
	Backends         []*Backend

	options  Options
	bridge   *Host
	dir      string
	cleanups []func() error
}

// New builds a lab and starts its backends.
func New(o Options) (*Lab, error) {
	l := &Lab{options: o}
	if err := l.build(); err != nil {
		return nil, errors.Join(err, l.Close())
	}
	return l, nil
}

func (l *Lab) build() (err error) {
	if l.dir, err = os.MkdirTemp("", "weir-lab-"); err != nil {
		return err
	}
	l.onClose(func() error { return os.RemoveAll(l.dir) })
	if l.bridge, err = l.addNamespace("bridge"); err != nil {
		return err
	}
	if err = l.bridge.IP("link add br0 up type bridge mcast_snooping 0"); err != nil {
		return err
	}
	if l.Client, err = l.AddHost("client", 1); err != nil {
		return err
	}
	if l.Balancer, err = l.AddHost("balancer", 2); err != nil {
		return err
	}
	for i, name := range l.options.Backends {
		if err = l.addBackend(name, byte(11+i)); err != nil {
			return err
		}
	}
	return l.Client.IP(
		fmt.Sprintf("route add %s via %s", VIP4.Addr(), l.Balancer.IPv4),
		fmt.Sprintf("route add %s via %s", VIP6.Addr(), l.Balancer.IPv6))
}

func (l *Lab) addNamespace(name string) (*Host, error) {
	h, err := newHost(name)
	if err != nil {
		return nil, err
	}
	l.onClose(h.namespace.Close)
	// A new namespace inherits the machine's IPv4 settings. A balancer whose kernel
	// forwarded would send each packet a second time.
	return h, h.Sysctl("net.ipv4.ip_forward=0",
		"net.ipv4.conf.all.rp_filter=0", "net.ipv4.conf.default.rp_filter=0",
		"net.ipv6.conf.all.accept_dad=0", "net.ipv6.conf.default.accept_dad=0")
}

// AddHost joins a host to the link as 192.0.2.number and 2001:db8::number.
func (l *Lab) AddHost(name string, number byte) (*Host, error) {
	h, err := l.addNamespace(name)
	if err != nil {
		return nil, err
	}
	h.IPv4 = netip.AddrFrom4([4]byte{192, 0, 2, number})
	h.IPv6 = netip.MustParseAddr(fmt.Sprintf("2001:db8::%d", number))
	return h, l.Plug(h)
}

// Plug gives a host of the link a new interface, with its addresses.
func (l *Lab) Plug(h *Host) error {
	port := fmt.Sprintf("port%d", h.IPv4.As4()[3])
	err := l.bridge.IP(
		fmt.Sprintf("link add %s type veth peer name %s netns %s", port, Interface, h.NamespacePath()),
		fmt.Sprintf("link set %s master br0 up", port))
	if err != nil {
		return err
	}
	if !l.options.KeepOffloads {
		if err := errors.Join(disableOffloads(h, Interface), disableOffloads(l.bridge, port)); err != nil {
			return err
		}
	}
	return h.IP("link set lo up", "link set "+Interface+" up",
		fmt.Sprintf("address add %s/24 dev %s", h.IPv4, Interface),
		fmt.Sprintf("address add %s/64 dev %s nodad", h.IPv6, Interface))
}

func disableOffloads(h *Host, device string) error {
	return h.Run("ethtool", "-K", device, "tx", "off", "tso", "off", "gso", "off")
}

func (l *Lab) onClose(f func() error) { l.cleanups = append(l.cleanups, f) }

// Close stops everything that the lab started and removes its network and files.
func (l *Lab) Close() (err error) {
	for _, cleanup := range slices.Backward(l.cleanups) {
		err = errors.Join(err, cleanup())
	}
	l.cleanups = nil
	return err
}

// Family is "IPv4" or "IPv6".
func Family(a netip.Addr) string {
	if a.Is4() {
		return "IPv4"
	}
	return "IPv6"
}
