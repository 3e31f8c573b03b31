package config

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"regexp"
	"slices"
	"strings"
)

func readPorts(v value, c *Config) {
	names, devices := unique[string]{}, unique[string]{}
	for _, item := range v.listOf("port", maxPorts) {
		o, ok := item.object("name", "interface", "driver", "pci", "bond", "vmbus", "vdev", "mac", "addresses", "mtu", "vlan", "gateways")
		if !ok {
			continue
		}
		p := readPort(o)
		first := slices.IndexFunc(c.Ports, p.SameDevice)
		later := first >= 0 && !slices.ContainsFunc(c.Ports, func(q Port) bool { return p.SameDevice(q) && p.VLAN == q.VLAN })
		p.Name = o.get("name").name(p.defaultName(later))
		taken := func(device string) bool { return !devices.add(device, item, fmt.Sprintf("device %q", device)) }
		if later {
			checkVLAN(o, p, c.Ports[first])
		}
		if later || !slices.ContainsFunc(p.devices(), taken) {
			names.add(p.Name, o.get("name"), "port name")
		}
		c.Ports = append(c.Ports, p)
	}
}

func readPort(o object) Port {
	p := Port{
		Interface: scalar(o.get("interface"), "", parseInterface),
		Driver:    enum(o.get("driver"), "", AFPacket, AFXDP),
		PCI:       scalar(o.get("pci"), "", parsePCI),
		Bond:      readBond(o.get("bond")),
		VMBus:     scalar(o.get("vmbus"), "", parseVMBus),
		Vdev:      scalar(o.get("vdev"), "", parseVdev),
		MAC:       o.get("mac").mac(MAC{}),
		Addresses: readLinkAddresses(o.get("addresses")),
		MTU:       scalar(o.get("mtu"), 0, parseMTU),
		VLAN:      uint16(o.get("vlan").integer(0, 1, maxVLAN)),
		Gateways:  readGateways(o.get("gateways")),
	}
	given := slices.DeleteFunc([]string{"interface", "pci", "bond", "vmbus", "vdev"}, func(k string) bool { return !o.get(k).present() })
	if len(given) != 1 {
		o.failf("needs exactly one of interface, pci, bond, vmbus and vdev; it has %s", cmp.Or(strings.Join(given, " and "), "none"))
	}
	if p.Driver != "" && !o.get("interface").present() {
		o.get("driver").failf("applies only to a port with interface; take it out")
	}
	hasIPv6 := slices.ContainsFunc(p.Addresses, func(a netip.Prefix) bool { return a.Addr().Is6() })
	if hasIPv6 && p.MTU != 0 && p.MTU < minIPv6MTU {
		o.get("mtu").failf("must be at least %d on a port with an IPv6 address", minIPv6MTU)
	}
	return p
}

func parseMTU(s string) (int, error) {
	mtu, err := parseInt(s, minMTU, maxMTU)
	if err != nil {
		return 0, fmt.Errorf("%w (IPv6 needs at least %d)", err, minIPv6MTU)
	}
	return mtu, nil
}

func parseInterface(s string) (string, error) {
	// Linux forbids the first three; the others would start another DPDK device argument.
	if strings.ContainsAny(s, "/: ,=") {
		return "", errors.New("must be an interface name such as eth1, without spaces or any of / : , =")
	}
	return word(s, maxInterfaceLen)
}

var pciAddress = regexp.MustCompile(`^([0-9a-f]{4,8}:)?([0-9a-f]{2}:[01][0-9a-f]\.[0-7])$`)

// parsePCI returns the address as sysfs spells it; lspci leaves out domain 0000.
func parsePCI(s string) (string, error) {
	parts := pciAddress.FindStringSubmatch(foldCase(s))
	if parts == nil {
		return "", errors.New("must be a PCI address such as 0000:3b:00.0, as lspci -D prints it")
	}
	return cmp.Or(parts[1], "0000:") + parts[2], nil
}

func vdevName(vdev string) string {
	name, _, _ := strings.Cut(vdev, ",")
	return name
}

func parseVdev(s string) (string, error) {
	name, err := word(vdevName(s), maxNameLen)
	if err != nil || strings.ContainsAny(name, " =") {
		return "", errors.New("must start with a DPDK device name, as in net_pcap0,rx_pcap=in.pcap")
	}
	return oneLine(s)
}

func readLinkAddresses(v value) (addresses []netip.Prefix) {
	seen := unique[netip.Addr]{}
	for _, item := range v.list() {
		p := item.prefix(parseLinkAddress)
		seen.add(p.Addr(), item, "address")
		addresses = append(addresses, p)
	}
	return addresses
}

func readGateways(v value) (gateways []Gateway) {
	seen := unique[netip.Addr]{}
	for _, item := range v.list() {
		o, ok := item.object("address", "weight", "mac")
		if !ok {
			continue
		}
		g := Gateway{
			Address: o.get("address").required().address(),
			Weight:  o.get("weight").weight(),
			MAC:     o.get("mac").mac(MAC{}),
		}
		seen.add(g.Address, o.get("address"), "gateway")
		gateways = append(gateways, g)
	}
	return gateways
}
