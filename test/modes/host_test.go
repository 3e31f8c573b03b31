package modes

import (
	"context"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/test/lab"
	"github.com/weir-lb/weir/test/lab/site"
)

// awaitBackend waits until a new connection works, and reaches this backend.
func (r *rig) awaitBackend(name string) {
	r.t.Helper()
	r.Check(lab.Await(r.t.Context(), "flows to reach "+name, func() (bool, error) {
		ctx, cancel := context.WithTimeout(r.t.Context(), time.Second) // a change may cut a connection in two
		defer cancel()
		placement, err := r.Client.Sample(ctx, r.VIP, 1)
		return err == nil && placement[0] == name, nil
	}))
}

func (r *rig) ip(format string, args ...any) {
	r.t.Helper()
	r.Shell(r.Balancer, fmt.Sprintf("ip() { command ip %s \"$@\"; }\n", map[bool]string{true: "-4", false: "-6"}[r.VIP.Addr().Is4()])+fmt.Sprintf(format, args...))
}

func TestPolicyTablesAndNexthopObjects(t *testing.T) {
	eachOn(t, config.AFPacket, families("vxlan"), func(_ *testing.T, r *rig) {
		address, hosts := r.anycast()
		a, b, c := r.Address(hosts[0]), r.Address(hosts[1]), r.Address(hosts[2])
		r.ip("ip nexthop add id 1 via %s dev eth1; ip nexthop add id 2 via %s dev eth1; ip route add %s nhid 1", a, b, address)
		r.Run(r.config(address, ""))
		r.awaitBackend("a")
		r.Check(r.Balancer.Sysctl("net.ipv4.nexthop_compat_mode=0"))
		r.ip("command ip nexthop add id 3 group 2; ip route replace %s nhid 3", address)
		r.awaitBackend("b")
		r.ip("ip nexthop replace id 2 via %s dev eth1", c)
		r.awaitBackend("c")
		r.ip("ip route add default via %s table 7; ip rule add from %s table 7", b, r.Address(r.Balancer))
		r.awaitBackend("b")
	})
}

func TestNATAmongManyRoutes(t *testing.T) {
	eachOn(t, config.AFPacket, families("nat"), func(t *testing.T, r *rig) {
		// Only a specific route leads to the client, so a reply that took the default would be lost.
		r.ip("ip route replace default via %s; ip route add %s via %s", r.Address(r.addHost("nowhere", 30)), r.Address(r.Client), r.Address(r.Router))
		for batch := range slices.Chunk(lab.ManyRoutes("add", 50_000, r.Router.IPv6), 5000) {
			r.Check(r.Balancer.IP(batch...))
		}
		backend := r.start("")
		r.Check(r.Client.Echo(r.VIP, 100)) // UDP is not sent again, so the first reply must arrive
		r.Transfer(r.VIP, 1<<20)

		const mac = "02:00:00:00:00:42"
		r.Shell(backend, "ip link set "+lab.Interface+" address "+mac)
		r.Check(r.Balancer.IP(lab.ManyRoutes("del", 10_000, r.Router.IPv6)...))
		r.Check(lab.Await(t.Context(), "the new MAC", func() (bool, error) { return strings.Contains(r.Weir.Log(), mac), nil }))
		r.Transfer(r.VIP, 1<<20)
		if !strings.Contains(r.Weir.Log(), "asking the kernel for each route") {
			t.Error("weir copied the table")
		}
	})
}

func TestDeletedRulesComeBack(t *testing.T) {
	eachOn(t, config.AFPacket, families("nat"), func(t *testing.T, r *rig) {
		r.Check(r.Balancer.Sysctl("net.ipv4.ip_forward=1", "net.ipv6.conf.all.forwarding=1"))
		r.start("")
		const show = "(ip -d rule; ip -d -6 rule; ip route show table all) | grep -E 'iif|blackhole' | sort"
		before := r.Shell(r.Balancer, show)
		if strings.Count(before, "proto kernel") != strings.Count(before, "\n") || before == "" {
			t.Errorf("systemd-networkd would delete some of these:\n%s", before)
		}
		for _, deletion := range []string{"ip rule del priority 100", "ip route flush table all type blackhole"} {
			r.ip("%s", deletion)
			r.await(r.Balancer, show, before)
		}
		r.Transfer(r.VIP, 1<<20)
	})
}

// onLink makes the router look for the VIP on the link.
func (r *rig) onLink() {
	r.Shell(r.Router, fmt.Sprintf("ip route del %s; ip route add %[1]s dev %s", r.VIP.Addr(), lab.Interface))
}

func TestL2VIPBehindMulticastFilters(t *testing.T) {
	eachOn(t, config.AFPacket, families("dsr")[1:], func(t *testing.T, r *rig) {
		// The switch sends weir's port only the groups that it has joined, and so does the macvlan.
		r.Shell(r.Lab.Switch(), "ip link set br0 type bridge mcast_snooping 1 mcast_query_response_interval 10 mcast_querier 1\n"+
			"ip link set port2 type bridge_slave mcast_flood off")
		r.Shell(r.Balancer, fmt.Sprintf(`ip link set eth1 down; ip address flush dev eth1; ip link set eth1 name lower; ip link set lower up
			ip link add eth1 link lower up type macvlan; ip address add %s/64 dev eth1 nodad`, r.Balancer.IPv6))
		r.onLink()
		backend := r.Address(r.start(""))
		r.Check(r.Weir.Reload(t.Context(), r.config(backend, "announce: l2")))
		r.awaitBackend("a")
		joined := r.Shell(r.Balancer, "ip -6 maddress show dev eth1")
		r.Check(r.Weir.Reload(t.Context(), r.config(backend, "")))
		if left := r.Shell(r.Balancer, "ip -6 maddress show dev eth1"); strings.Count(left, "\n") != strings.Count(joined, "\n")-1 {
			t.Errorf("the groups were\n%s\nand without announce they are\n%s", joined, left)
		}
	})
}

func TestOnePortAnswersForAVIP(t *testing.T) {
	eachOn(t, config.AFPacket, families("dsr"), func(t *testing.T, r *rig) {
		r.Shell(r.Lab.Switch(), "ip link add second up master br0 type veth peer name eth2")
		r.Check(r.Lab.Switch().MoveLink("eth2", r.Balancer))
		r.Shell(r.Balancer, `ip link set eth2 up; sysctl -w net.ipv4.conf.all.arp_ignore=1
			ip address add 192.0.2.77/24 dev eth2 metric 2000; ip address add 2001:db8::77/64 dev eth2 nodad metric 2000`)
		r.onLink()
		h := r.addHost("a", 11)
		r.serve(h, r.Address(h))
		r.Run(r.config(r.Address(h), "announce: l2") + "  - interface: eth2\n")
		const requests = 5
		for range requests {
			r.Shell(r.Router, "ip neighbour flush to "+r.VIP.Addr().String())
			r.Transfer(r.VIP, 1000)
			if entry := r.Shell(r.Router, "ip neighbour show "+r.VIP.Addr().String()); !strings.Contains(entry, r.mac(r.Balancer)) {
				t.Errorf("the second port answered: %s", entry)
			}
		}
		if got := r.Status().Drops["answered"]; got >= 2*requests {
			t.Errorf("%d answers to %d requests", got, requests)
		}
	})
}

func TestHopelessSetupsAreNamed(t *testing.T) {
	eachOn(t, config.AFPacket, families("dsr")[:1], func(t *testing.T, r *rig) {
		binary, err := site.Binary()
		r.Check(err)
		file := filepath.Join(t.TempDir(), "weir.yaml")
		refuses := func(backend netip.Addr, want string) {
			r.Check(os.WriteFile(file, fmt.Appendf(nil, "%sadmin: {socket: %s.sock}\n", r.config(backend, ""), file), 0o600))
			for _, command := range []string{"doctor", "run"} {
				if out, err := r.Balancer.Shell(fmt.Sprintf("timeout 30 %s %s -c %s", binary, command, file)); err == nil || !strings.Contains(out, want) {
					t.Errorf("%s gives %v, and does not say %q:\n%s", command, err, want, out)
				}
			}
		}
		refuses(r.Balancer.IPv4, "is this host's own address")
		r.Shell(r.Balancer, "ip link add br1 up type bridge; ip link set eth1 master br1")
		refuses(r.Router.IPv4, `set the port's interface to "br1"`)
	})
}
