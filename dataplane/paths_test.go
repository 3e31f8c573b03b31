package dataplane_test

import (
	"fmt"
	"net/netip"
	"testing"

	"github.com/weir-lb/weir/config"
)

// A path is one way through weir: a mode, and the families of the VIP and the backend.
type path struct {
	mode         config.Forward
	inner, outer *family
}

func (p path) String() string { return fmt.Sprintf("%s/%s-to-%s", p.mode, p.inner.name, p.outer.name) }

func (p path) backend() netip.Addr { return p.outer.backend(0) }

// services has port 80 of the VIP for TCP and UDP. A nat backend listens on 8080.
func (p path) services() (text string) {
	extra := map[config.Forward]string{config.NAT: ", port: 8080"}[p.mode]
	for _, protocol := range []string{"tcp", "udp"} {
		text += fmt.Sprintf("- {name: %s, vip: %q, port: 80, protocol: %[1]s, forward: %[3]s, backends: [{address: %q%s}]}\n",
			protocol, p.inner.vip, p.mode, p.backend(), extra)
	}
	return text
}

// mtu is the longest packet that passes a link of this MTU.
func (p path) mtu(link int) int {
	if n, ok := map[config.Forward]int{config.IPIP: 0, config.GRE: 4, config.GUE: 12, config.VXLAN: 30}[p.mode]; ok {
		return link - p.outer.header - n
	}
	return link
}

func (p path) isTunnel() bool { return p.mtu(0) != 0 }

// delivered is a client's packet as the backend must get it.
func (p path) delivered(in packet) packet {
	if p.mode == config.NAT {
		in.dst = netip.AddrPortFrom(p.backend(), 8080)
	}
	return in
}

func allPaths() (paths []path) {
	for _, mode := range []config.Forward{config.DSR, config.IPIP, config.GRE, config.GUE, config.VXLAN, config.NAT} {
		for _, inner := range families {
			for _, outer := range families {
				if mode != config.NAT || inner == outer {
					paths = append(paths, path{mode, inner, outer})
				}
			}
		}
	}
	return paths
}

// eachPath runs a test with a rig for each of allPaths.
func eachPath(t *testing.T, s setup, test func(*testing.T, *rig, path)) {
	for _, p := range allPaths() {
		t.Run(p.String(), func(t *testing.T) {
			s.services = p.services()
			test(t, newRig(t, s), p)
		})
	}
}

// eachFamily runs a test with a rig for each family, in one mode.
func eachFamily(t *testing.T, mode config.Forward, s setup, test func(*testing.T, *rig, path)) {
	for _, f := range families {
		t.Run(f.name, func(t *testing.T) {
			p := path{mode, f, f}
			s.services = p.services()
			test(t, newRig(t, s), p)
		})
	}
}
