package modes

import (
	"fmt"
	"os"
	"regexp"
	"strings"
	"testing"
)

// The balancer's kernel gets a copy of each reply. Without the manual's rule it passes that on,
// and the client resets the connection.
func TestNATOnAHostThatForwards(t *testing.T) {
	each(t, families("nat"), func(_ *testing.T, r *rig) {
		r.Check(r.Balancer.Sysctl("net.ipv4.ip_forward=1", "net.ipv6.conf.all.forwarding=1"))
		backend := r.Address(r.start(""))
		page, err := os.ReadFile("../../docs/forwarding.md")
		r.Check(err)
		rule := string(regexp.MustCompile(`ip rule add .*`).Find(page))
		if backend.Is6() {
			rule = strings.NewReplacer("ip rule", "ip -6 rule", "192.0.2.11", backend.String()).Replace(rule)
		}
		r.Shell(r.Balancer, rule)
		r.Transfer(r.VIP, 4<<20)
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
