package modes

import (
	"fmt"
	"net/netip"
	"testing"

	"github.com/weir-lb/weir/test/lab"
)

// The nat paths go through the XDP and tc filters, which must know every port and protocol.
func TestOneServiceOnSeveralPortsAndProtocols(t *testing.T) {
	each(t, families("dsr", "nat"), func(_ *testing.T, r *rig) {
		h := r.addHost("a", 11)
		backend, ports := r.Address(h), []uint16{443, 80, 8001}
		r.Shell(h, r.BackendScript(r.Mode, r.VIP.Addr(), backend))
		at := r.VIP.Addr()
		if r.Mode == "nat" {
			at = backend
		}
		for _, port := range ports {
			r.listen(h, netip.AddrPortFrom(at, port))
		}
		r.Run(fmt.Sprintf(`flows: {capacity: 10000}
ports: [{interface: %s, driver: %s}]
services:
  - {name: s, vip: %q, port: [443, 80, 8000-8100], protocol: [tcp, udp], forward: %s, backends: [{address: %q}]}
`, lab.Interface, r.driver, r.VIP.Addr(), r.Mode, backend))
		for _, port := range ports {
			vip := netip.AddrPortFrom(r.VIP.Addr(), port)
			r.Transfer(vip, 1<<16)
			r.Check(r.Client.Echo(vip, 4000))
		}
	})
}
