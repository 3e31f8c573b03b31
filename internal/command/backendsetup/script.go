// Package backendsetup writes the shell commands that make a Linux host a backend.
package backendsetup

import (
	"errors"
	"fmt"
	"hash/crc32"
	"net/netip"
	"strings"

	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/escape"
)

// A Backend is all that its commands depend on.
type Backend struct {
	Service, Name string
	VIP, Address  netip.Addr
	Forward       config.Forward
	Tunnel        config.Tunnel
	// Via is where a nat backend routes its replies.
	Via netip.Addr
}

// Script returns commands for sh that are safe to repeat.
func (b *Backend) Script() (string, error) {
	var commands []string
	switch b.Forward {
	case config.FullNAT:
		return fmt.Sprintf("# Backend %s of service %s needs no set-up for fullnat.\n", quote(b.Name), quote(b.Service)), nil
	case config.NAT:
		if !b.Via.IsValid() {
			return "", fmt.Errorf("a nat backend replies through weir, but no port has an address on the subnet of %s; name its next hop towards weir with --via", b.Address)
		}
		if b.Via.Is4() != b.Address.Is4() {
			return "", fmt.Errorf("--via must be of the same IP version as the backend %s", b.Address)
		}
		commands = []string{"# This replaces the default route, which may cut off a remote shell.", "ip route replace default via " + b.Via.String()}
	case config.DSR:
		commands = append(b.ignoreARP(), b.addVIP("lo"))
	case config.IPIP, config.GRE, config.GUE, config.VXLAN:
		if b.Tunnel.Port == 0 && (b.Forward == config.GUE || b.Forward == config.VXLAN) {
			return "", errors.New("the running weir is too old to report its tunnel settings; name its config file with -c")
		}
		commands = append(b.ignoreARP(), b.decapsulate()...)
	default:
		return "", fmt.Errorf("this weir does not know the mode %q; use the version that is running", b.Forward)
	}
	return fmt.Sprintf("# Run as root on %s, backend %s of service %s, and again after each reboot.\n%s\n",
		b.Address, quote(b.Name), quote(b.Service), strings.Join(commands, "\n")), nil
}

// quote keeps a name text even in a comment, which an interactive zsh runs as a command.
func quote(name string) string { return escape.ShellWord(escape.Text(name)) }

// ignoreARP keeps the backend from claiming the VIP on its link. IPv6 never answers for another device.
func (b *Backend) ignoreARP() []string {
	if b.VIP.Is6() {
		return nil
	}
	return []string{"sysctl -qw net.ipv4.conf.all.arp_ignore=1 net.ipv4.conf.all.arp_announce=2"}
}

func (b *Backend) addVIP(device string) string {
	if b.VIP.Is6() {
		return fmt.Sprintf("ip address replace %s/128 dev %s nodad", b.VIP, device)
	}
	return fmt.Sprintf("ip address replace %s/32 dev %s", b.VIP, device)
}

func (b *Backend) decapsulate() (commands []string) {
	if b.Forward == config.GUE {
		module, family := "fou", ""
		if b.Address.Is6() {
			module, family = "fou6", " -6"
		}
		commands = []string{
			"modprobe " + module,
			fmt.Sprintf("ip fou show | grep -qx 'port %d gue%s' || ip%[2]s fou add port %[1]d gue", b.Tunnel.Port, family),
		}
	}
	// The name follows from the settings, so services share a device only if it suits them all.
	settings := b.deviceSettings()
	device := fmt.Sprintf("weir-%08x", crc32.ChecksumIEEE([]byte(settings)))
	commands = append(commands,
		fmt.Sprintf("ip link show %s >/dev/null 2>&1 || ip link add %[1]s %s", device, settings),
		fmt.Sprintf("ip link set %s up", device),
		b.addVIP(device))
	if b.VIP.Is4() {
		commands = append(commands, fmt.Sprintf("sysctl -qw net.ipv4.conf.%s.rp_filter=2", device))
	}
	return commands
}

// deviceSettings must not change between releases: the kernel refuses a second device for one tunnel.
func (b *Backend) deviceSettings() string {
	switch {
	case b.Forward == config.VXLAN:
		return fmt.Sprintf("address %s type vxlan id %d dstport %d local %s nolearning", b.Tunnel.MAC, b.Tunnel.VNI, b.Tunnel.Port, b.Address)
	case b.Forward == config.GRE && b.Address.Is4():
		return "type gre local " + b.Address.String()
	case b.Forward == config.GRE:
		return "type ip6gre local " + b.Address.String()
	case b.Address.Is4():
		return "type sit mode any local " + b.Address.String()
	}
	return "type ip6tnl mode any local " + b.Address.String()
}
