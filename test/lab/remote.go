package lab

import (
	"errors"
	"fmt"
	"net/netip"
	"os/exec"
)

// FarInterface is the name of a router's link to the host behind it.
const FarInterface = "far"

// AddRemote makes router forward for a new host behind it, on 203.0.113.0/25 and 2001:db8:c::/64.
func (l *Lab) AddRemote(name string, router *Host) (*Host, error) {
	h, err := l.addNamespace(name)
	if err != nil {
		return nil, err
	}
	h.IPv4, h.IPv6 = netip.MustParseAddr("203.0.113.2"), netip.MustParseAddr("2001:db8:c::2")
	via4, via6 := h.IPv4.Prev(), h.IPv6.Prev()
	err = router.IP(
		fmt.Sprintf("link add %s up type veth peer name %s netns %s", FarInterface, Interface, h.NamespacePath()),
		fmt.Sprintf("address add %s/25 dev %s", via4, FarInterface),
		fmt.Sprintf("address add %s/64 dev %s nodad", via6, FarInterface))
	if err != nil {
		return nil, err
	}
	if !l.options.KeepOffloads {
		if err := errors.Join(disableOffloads(h, Interface), disableOffloads(router, FarInterface)); err != nil {
			return nil, err
		}
	}
	return h, errors.Join(
		router.Sysctl("net.ipv4.ip_forward=1", "net.ipv6.conf.all.forwarding=1"),
		h.IP("link set lo up", "link set "+Interface+" up",
			fmt.Sprintf("address add %s/25 dev %s", h.IPv4, Interface),
			fmt.Sprintf("address add %s/64 dev %s nodad", h.IPv6, Interface),
			"route add default via "+via4.String(), "route add default via "+via6.String()))
}

// DisableOffloads makes the host send frames as they would be on a wire.
func (h *Host) DisableOffloads() error { return disableOffloads(h, Interface) }

// Shell runs a script inside the host and returns its output. It stops at the first failure.
func (h *Host) Shell(script string) (output string, err error) {
	err = h.Do(func() error {
		out, err := exec.Command("bash", "-ec", script).CombinedOutput()
		if output = string(out); err != nil {
			return fmt.Errorf("%s: %s: %w: %s", h.Name, script, err, out)
		}
		return nil
	})
	return output, err
}
