package config

import (
	"cmp"
	"errors"
	"fmt"
	"regexp"
	"slices"
)

// Bond joins NICs into one link.
type Bond struct {
	Mode    BondMode     `json:"mode"`
	Members []BondMember `json:"members"`
}

// BondMode says how a bond and its switch agree on the members in use.
type BondMode string

// LACP is IEEE 802.3ad.
const LACP BondMode = "lacp"

// BondMember is a NIC of a bond.
type BondMember struct {
	PCI string `json:"pci"`
}

const maxBondMembers = 8

// NICs returns the PCI addresses of the port's NIC, or of its bond's members.
func (p Port) NICs() (addresses []string) {
	if p.PCI != "" {
		return []string{p.PCI}
	}
	for _, m := range p.Bond.Members {
		addresses = append(addresses, m.PCI)
	}
	return addresses
}

// SameDevice reports whether two ports are VLANs of one device.
func (p Port) SameDevice(other Port) bool {
	return p.Interface == other.Interface && p.Vdev == other.Vdev && p.VMBus == other.VMBus &&
		p.PCI == other.PCI && p.Bond.equal(other.Bond)
}

func (b Bond) equal(other Bond) bool {
	return b.Mode == other.Mode && slices.Equal(b.Members, other.Members)
}

// devices names all that the port takes.
func (p Port) devices() []string {
	if nics := p.NICs(); len(nics) > 0 {
		return nics
	}
	return []string{cmp.Or(p.Interface, p.VMBus, vdevName(p.Vdev))}
}

func readBond(v value) (b Bond) {
	o, ok := v.object("mode", "members")
	if !ok || !v.present() {
		return b
	}
	b.Mode = enum(o.get("mode"), LACP, LACP)
	for _, item := range o.get("members").listOf("member", maxBondMembers) {
		if member, ok := item.object("pci"); ok {
			b.Members = append(b.Members, BondMember{PCI: scalar(member.get("pci").required(), "", parsePCI)})
		}
	}
	return b
}

var vmbusID = regexp.MustCompile(`^[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}$`)

func parseVMBus(s string) (string, error) {
	if s = foldCase(s); !vmbusID.MatchString(s) {
		return "", errors.New("must be a device's UUID, as in /sys/bus/vmbus/devices")
	}
	return s, nil
}

// checkVLAN checks a port against the first on its device, whose settings are the device's.
func checkVLAN(o object, p, first Port) {
	switch {
	case p.Driver == AFXDP || first.Driver == AFXDP:
		o.failf("shares its interface with port %q, and af_xdp takes only one VLAN; use driver: af_packet on both", first.Name)
	case p.MAC != first.MAC:
		o.get("mac").failf("must be the same as on port %q, which has the same device", first.Name)
	case p.MTU > first.MTU:
		o.get("mtu").failf("needs an mtu at least as large on port %q, which is the first on this device", first.Name)
	}
}

// defaultName tells the later ports of a device apart as Linux does, by their VLAN.
func (p Port) defaultName(later bool) string {
	if later {
		return fmt.Sprintf("%s.%d", p.devices()[0], p.VLAN)
	}
	return p.devices()[0]
}
