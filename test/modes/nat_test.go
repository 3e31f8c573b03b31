package modes

import (
	"fmt"
	"testing"
)

// The balancer's kernel gets a copy of each reply. If it passed that on, the client would reset the connection.
func TestNATOnAHostThatForwards(t *testing.T) {
	each(t, families("nat"), func(t *testing.T, r *rig) {
		r.Check(r.Balancer.Sysctl("net.ipv4.ip_forward=1", "net.ipv6.conf.all.forwarding=1"))
		const rules = "ip rule; ip -6 rule"
		before := r.Shell(r.Balancer, rules)
		backend := r.Address(r.start(""))
		r.Transfer(r.VIP, 4<<20)
		r.Check(r.Weir.Reload(t.Context(), r.config(backend, "affinity: source")))
		r.Transfer(r.VIP, 4<<20)
		r.Check(r.Weir.Stop())
		if after := r.Shell(r.Balancer, rules); after != before {
			t.Errorf("weir left rules behind:\n%s", after)
		}
	})
}

// Here the kernel has no route for its copy, and must not tell the backend so.
func TestNATRepliesThroughGateways(t *testing.T) {
	each(t, families("nat"), func(_ *testing.T, r *rig) {
		r.Shell(r.Balancer, "ip route del default; ip -6 route del default")
		h := r.addHost("a", 11)
		r.serve(h, r.Address(h))
		r.Run(r.config(r.Address(h), "") + fmt.Sprintf("    gateways: [{address: %q}]\n", r.Address(r.Router)))
		r.Transfer(r.VIP, 4<<20)
	})
}
