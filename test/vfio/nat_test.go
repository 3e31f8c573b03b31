package vfio

import (
	"fmt"
	"net/netip"
	"strings"

	"github.com/weir-lb/weir/test/lab"
)

// nat has the guest's kernel route between its tap devices, to the port that backend b serves a VIP on.
func (r rig) nat() {
	b := r.Backends[1]
	paths := []struct{ vip, own, wan, lan string }{
		{"198.51.100.1:83", "203.0.113.12:8080", "192.0.2.3", "203.0.113.4"},
		{"[2001:db8:f::1]:83", "[2001:db8:1::12]:8080", "2001:db8::3", "2001:db8:1::3"},
	}
	services := ""
	for i, p := range paths {
		for _, protocol := range []string{"tcp", "udp"} {
			services += fmt.Sprintf("  - {name: %s%d, protocol: %[1]s, vip: %[3]q, port: 83, forward: nat, backends: [{address: %q, port: 8080}]}\n",
				protocol, i, netip.MustParseAddrPort(p.vip).Addr(), netip.MustParseAddrPort(p.own).Addr())
		}
	}
	r.run("modprobe -a sch_ingress cls_bpf; echo 1 >/proc/sys/net/ipv4/ip_forward; echo 1 >/proc/sys/net/ipv6/conf/all/forwarding\n" +
		"cat >>/run/weir.yaml <<'END'\n" + services + "END")
	seen := len(r.weir.Output())
	r.check(r.weir.Signal(r.t.Context(), "HUP"))
	r.await("the reload", func() bool { return strings.Contains(r.weir.Output()[seen:], "reloaded") })
	r.awaitBackends()
	for _, p := range paths {
		own := netip.MustParseAddrPort(p.own)
		r.check(r.Client.IP(fmt.Sprintf("route add %s via %s", own.Addr(), p.wan)))
		r.check(b.IP(fmt.Sprintf("route add %s via %s", r.Client.Address(own.Addr()), p.lan)))
		var stop func() error
		r.check(b.Do(func() (err error) {
			stop, err = lab.Serve("b", own)
			return err
		}))
		for _, to := range []netip.AddrPort{own, netip.MustParseAddrPort(p.vip)} {
			_, err := r.Client.Sample(r.t.Context(), to, 4)
			r.check(err)
			r.check(r.Client.Echo(to, 100))
		}
		r.check(stop())
	}
}
