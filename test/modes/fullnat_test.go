package modes

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/test/lab"
	"github.com/weir-lb/weir/test/lab/site"
)

var fullNAT = families("fullnat")

// source is an unused address on the link.
func (r *rig) source(number int) netip.Addr {
	if r.VIP.Addr().Is4() {
		return netip.MustParseAddr(fmt.Sprint("192.0.2.", number))
	}
	return netip.MustParseAddr(fmt.Sprint("2001:db8::", number))
}

// addServer starts a backend that has no set-up at all, not even a route to the client.
func (r *rig) addServer(name string, number byte) *lab.Host {
	h := r.addHost(name, number)
	r.listen(h, netip.AddrPortFrom(r.Address(h), natPort))
	return h
}

func (r *rig) fullNATKeys(source int, servers ...*lab.Host) string {
	keys := fmt.Sprintf("fullnat: {sources: [%q]}, backends: [", r.source(source))
	for _, h := range servers {
		keys += fmt.Sprintf("{name: %s, address: %q, port: %d},", h.Name, r.Address(h), natPort)
	}
	return keys + "]"
}

func (r *rig) fullNATConfig(keys string) string {
	return site.Config(r.Mode, r.VIP, keys) + fmt.Sprintf("    driver: %s\n", r.driver)
}

// The balancer's kernel forwards, and would answer or pass on its copy of a reply.
func TestFullNATFromEverywhere(t *testing.T) {
	each(t, fullNAT, func(t *testing.T, r *rig) {
		r.Check(r.Balancer.Sysctl("net.ipv4.ip_forward=1", "net.ipv6.conf.all.forwarding=1"))
		server, neighbor := r.addServer("a", 11), r.addHost("neighbor", 30)
		keys := r.fullNATKeys(100, server) + ", health: {type: tcp, via: vip, interval: 1s}"
		other := netip.AddrPortFrom(r.source(200), 81)
		r.Run(strings.Replace(r.fullNATConfig(keys), "services:\n",
			fmt.Sprintf("services:\n  - {name: other, vip: %q, port: 81, announce: l2, forward: fullnat, %s}\n", other.Addr(), keys), 1))
		r.AwaitCauses("", "", "")
		r.Transfer(r.VIP, 4<<20)
		r.Transfer(other, 1<<20)
		r.EchoLarge(r.VIP)
		for _, h := range []*lab.Host{neighbor, server} {
			r.Shell(h, fmt.Sprintf("ip route add %s via %s", r.VIP.Addr(), r.Address(r.Balancer)))
			r.Check(h.Upload(t.Context(), r.VIP, 1<<20))
			r.Check(h.Download(t.Context(), r.VIP, 1<<20))
			r.Check(h.Echo(r.VIP, 4000))
		}
		if entry := r.Shell(r.Balancer, "ip neighbour show "+r.source(100).String()); entry != "" {
			t.Errorf("the kernel has tried to forward a reply: %s", entry)
		}
	})
}

// A router on each side has a narrow link, and sends its errors to the VIP or to the source.
func TestFullNATPathMTU(t *testing.T) {
	each(t, fullNAT, func(_ *testing.T, r *rig) {
		inner := r.addHost("inner", 20)
		r.Check(inner.Sysctl("net.ipv4.ip_forward=1", "net.ipv6.conf.all.forwarding=1"))
		server, far := r.addHost("a", 11), netip.MustParseAddr("198.51.100.77")
		if r.VIP.Addr().Is6() {
			far = netip.MustParseAddr("2001:db8:77::77")
		}
		r.Shell(server, fmt.Sprintf("ip address add %s dev lo", far))
		r.Shell(inner, fmt.Sprintf("sysctl -w net.ipv4.conf.all.send_redirects=0 net.ipv4.conf.eth1.send_redirects=0; ip route add %s via %s mtu lock 1400", far, r.Address(server)))
		r.Shell(r.Balancer, fmt.Sprintf("sysctl -w net.ipv6.conf.eth1.accept_redirects=0; ip route add %s via %s", far, r.Address(inner)))
		r.Shell(r.Router, fmt.Sprintf("ip route add %s dev %s mtu lock 1300", r.Address(r.Client), lab.FarInterface))
		r.listen(server, netip.AddrPortFrom(far, r.VIP.Port()))
		r.Check(r.Router.DisableOffloads())
		r.Check(server.DisableOffloads())
		r.Run(r.fullNATConfig(fmt.Sprintf("fullnat: {sources: [%q]}, backends: [{address: %q}]", r.source(100), far)))
		r.Transfer(r.VIP, 1<<20)
		r.WantPathMTU(r.Client, r.VIP.Addr(), 1400)
		r.WantPathMTU(server, r.source(100), 1300)
	})
}

func TestFullNATOutlastsChanges(t *testing.T) {
	each(t, fullNAT, func(t *testing.T, r *rig) {
		r.Check(r.Balancer.Sysctl("net.ipv4.ip_forward=1", "net.ipv6.conf.all.forwarding=1"))
		a, b := r.addServer("a", 11), r.addServer("b", 12)
		shortWait := func(text string) string { return strings.Replace(text, "fullnat: {", "fullnat: {time_wait: 1s, ", 1) }
		r.Run(shortWait(r.fullNATConfig(r.fullNATKeys(100, a))))
		held, err := r.Client.HoldAtPace(t.Context(), r.VIP, 20, 50*time.Millisecond)
		r.Check(err)
		defer held.Close()

		r.Reload(shortWait(r.fullNATConfig(r.fullNATKeys(101, a, b))))
		_, err = r.Weir.Command(t.Context(), "backend", "drain", "tcp", "a")
		r.Check(err)
		r.Shell(a, "ip neighbour flush all") // so it must ask for the removed source again
		if breaks := held.Check(t.Context()); len(breaks) > 0 {
			t.Errorf("connections broke: %v", breaks)
		}
		if got := r.sample(1)[0]; got != b.Name {
			t.Errorf("a new connection reached %s", got)
		}
		if r.driver == config.AFPacket && r.VIP.Addr().Is4() { // once is enough, since it takes seconds
			const show = "ip route show table all type blackhole"
			if routes := r.Shell(r.Balancer, show); !strings.Contains(routes, r.source(100).String()) {
				t.Errorf("the kernel sees the replies to the removed source:\n%s", routes)
			}
			_, err = r.Weir.Command(t.Context(), "backend", "drain", "tcp", "a", "--timeout", "1s")
			r.Check(err)
			r.await(r.Balancer, fmt.Sprintf("%s | grep -q %s || echo gone", show, r.source(100)), "gone")
			if breaks := held.Check(t.Context()); len(breaks) != 20 {
				t.Errorf("%d of 20 connections outlast the drain's timeout", 20-len(breaks))
			}
		}
	})
}

// The kernel hashes each direction to an lcore of its own choice.
func TestFullNATOnTwoLcores(t *testing.T) {
	eachOn(t, config.AFPacket, fullNAT, func(t *testing.T, r *rig) {
		r.Run(r.fullNATConfig(r.fullNATKeys(100, r.addServer("a", 11))) + r.twoLcores())
		r.sample(100)
		r.Transfer(r.VIP, 1<<20)
		for range 4 {
			r.EchoLarge(r.VIP)
		}
		if s := r.Status(); s.Lcores[0].Packets == 0 || s.Lcores[1].Packets == 0 {
			t.Errorf("one lcore had all the packets: %+v", s.Lcores)
		}
	})
}
