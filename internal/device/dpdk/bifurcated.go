package dpdk

import (
	"fmt"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
)

// A bifurcated driver, such as mlx5, leaves the kernel its interface on the NIC. But DPDK then takes
// every frame for that interface's MAC, and sets its MTU.

// checkBifurcated refuses a NIC that the host uses, and keeps the kernel's MTU on one that it does not.
func (d *device) checkBifurcated(devices, address string) error {
	interfaces, _ := filepath.Glob(filepath.Join(devices, address, "net", "*"))
	for _, dir := range interfaces {
		name := filepath.Base(dir)
		if use := hostUse(dir); use != "" {
			return fmt.Errorf("PCI device %s is also the host's interface %q, which %s and would be cut off; "+
				"share it with `interface: %[2]s` and `driver: af_xdp`, or give weir a virtual function of its own", address, name, use)
		}
		text, _ := os.ReadFile(filepath.Join(dir, "mtu"))
		mtu, err := strconv.Atoi(strings.TrimSpace(string(text)))
		switch {
		case err != nil:
			return fmt.Errorf("cannot read the MTU of interface %q; check that /sys is mounted", name)
		case d.MTU > mtu:
			return fmt.Errorf("mtu %d is above the %d of interface %q on PCI device %s; lower it, or raise the interface's with `ip link set`", d.MTU, mtu, name, address)
		case d.keepsMTU && d.mtu != mtu:
			return fmt.Errorf("interface %q has an MTU of %d, and another of this port has %d; make them equal with `ip link set`", name, mtu, d.mtu)
		}
		d.mtu, d.keepsMTU = mtu, true
	}
	return nil
}

// hostUse says how the host uses the interface with this folder in /sys, or is empty.
func hostUse(dir string) string {
	if uppers, _ := filepath.Glob(filepath.Join(dir, "upper_*")); len(uppers) > 0 {
		return fmt.Sprintf("carries %q", strings.TrimPrefix(filepath.Base(uppers[0]), "upper_"))
	}
	link, err := net.InterfaceByName(filepath.Base(dir))
	if err != nil {
		return ""
	}
	addresses, _ := link.Addrs()
	routable := func(a net.Addr) bool {
		prefix, ok := a.(*net.IPNet)
		return ok && !prefix.IP.IsLinkLocalUnicast()
	}
	if i := slices.IndexFunc(addresses, routable); i >= 0 {
		return "has the address " + addresses[i].String()
	}
	return ""
}
