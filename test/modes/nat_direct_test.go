package modes

import (
	"context"
	"fmt"
	"net"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/test/lab"
)

// forwardTo makes the balancer a router, and the way to the backend.
func (r *rig) forwardTo(backend *lab.Host) {
	r.Check(r.Balancer.Sysctl("net.ipv4.ip_forward=1", "net.ipv6.conf.all.forwarding=1"))
	r.Check(r.Router.Sysctl("net.ipv4.conf.all.accept_redirects=0", "net.ipv4.conf.eth1.accept_redirects=0", "net.ipv6.conf.eth1.accept_redirects=0"))
	r.Shell(r.Router, fmt.Sprintf("ip route add %s via %s", r.Address(backend), r.Address(r.Balancer)))
}

func (r *rig) startRouting() *lab.Host {
	backend := r.start("")
	r.forwardTo(backend)
	return backend
}

func (r *rig) download(h *lab.Host, from netip.AddrPort) {
	r.t.Helper()
	ctx, cancel := context.WithTimeout(r.t.Context(), 15*time.Second)
	defer cancel()
	r.Check(h.Download(ctx, from, 200_000))
}

func TestNATLeavesDirectConnections(t *testing.T) {
	each(t, families("nat"), func(t *testing.T, r *rig) {
		own := netip.AddrPortFrom(r.Address(r.startRouting()), natPort)
		for _, to := range []netip.AddrPort{own, r.VIP} {
			r.download(r.Client, to)
			r.Check(r.Client.Echo(to, 4000))
		}
		before := r.Status().Packets.Forwarded
		r.download(r.Client, own)
		if n := r.Status().Packets.Forwarded - before; n > 0 {
			t.Errorf("weir also translated %d packets of a direct connection", n)
		}
	})
}

// The router is on the backend's link, so the balancer sees only the backend's half of a connection.
func TestNATLeavesHalfSeenConnections(t *testing.T) {
	each(t, families("nat"), func(_ *testing.T, r *rig) {
		own := netip.AddrPortFrom(r.Address(r.startRouting()), natPort)
		r.Shell(r.Router, "ip route del "+own.Addr().String())
		for _, to := range []netip.AddrPort{own, r.VIP} {
			r.download(r.Client, to)
			r.Check(r.Client.Echo(to, 4000))
		}
	})
}

func TestNATOneSocketForBothAddresses(t *testing.T) {
	each(t, families("nat")[1:], func(t *testing.T, r *rig) {
		own, c := netip.AddrPortFrom(r.Address(r.startRouting()), natPort), r.listenUDP(r.Client, 40000)
		for _, to := range []netip.AddrPort{r.VIP, own, r.VIP, own} {
			_, err := c.WriteToUDPAddrPort([]byte{0}, to)
			r.Check(err)
			if _, from, err := c.ReadFromUDPAddrPort(make([]byte, 1)); from != to {
				t.Fatalf("%v answered for %v: %v", from, to, err)
			}
		}
	})
}

func TestNATLeavesOutboundConnections(t *testing.T) {
	each(t, families("nat"), func(t *testing.T, r *rig) {
		backend := r.startRouting()
		second := r.addHost("b", 12)
		r.serve(second, r.Address(second))
		text := strings.NewReplacer(
			fmt.Sprint(", port: ", natPort), fmt.Sprintf("}, {address: %q", r.Address(second)), "port: 80,", "port: any,",
		).Replace(r.config(r.Address(backend), ""))
		r.Check(r.Weir.Reload(t.Context(), text))
		server := netip.AddrPortFrom(r.Address(r.Client), 9000)
		r.listen(r.Client, server)
		r.download(backend, server)
		r.Check(backend.Echo(server, 4000))
		if n := r.Status().Packets.Forwarded; n > 0 {
			t.Errorf("weir translated %d packets of outbound connections", n)
		}

		// Between two ephemeral ports a request looks like a reply. Its answer must still find the backend.
		high := r.listenUDP(r.Client, 61000)
		for range 8 {
			c := r.dialUDP(backend, netip.AddrPortFrom(server.Addr(), 61000))
			r.answer(high)
			r.receive(c)
		}

		// And this reply looks like a request.
		r.listen(backend, netip.AddrPortFrom(r.Address(backend), 61001))
		r.listen(second, netip.AddrPortFrom(r.Address(second), 61001))
		low, to := r.listenUDP(r.Client, 2000), netip.AddrPortFrom(r.VIP.Addr(), 61001)
		_, err := low.WriteToUDPAddrPort([]byte{0}, to)
		r.Check(err)
		if _, from, err := low.ReadFromUDPAddrPort(make([]byte, 1)); from != to {
			t.Errorf("%v answered for %v: %v", from, to, err)
		}
		r.download(r.Client, netip.AddrPortFrom(r.VIP.Addr(), natPort))
	})
}

// The host routes the backend's other packets for this client back onto the link, which calls for a redirect.
func TestNATClientOnTheBackendsSubnet(t *testing.T) {
	each(t, families("nat"), func(t *testing.T, r *rig) {
		backend, client := r.startRouting(), r.addHost("neighbour", 21)
		r.Check(r.Balancer.Sysctl("net.ipv4.conf.all.send_redirects=1"))
		r.Check(backend.Sysctl("net.ipv4.conf.all.accept_redirects=1"))
		const route = "ip route add %s via %s"
		r.Shell(client, fmt.Sprintf(route, r.VIP.Addr(), r.Address(r.Balancer)))
		r.Shell(backend, fmt.Sprintf(route, r.Address(client), r.Address(r.Balancer)))
		server := netip.AddrPortFrom(r.Address(client), 9000)
		r.listen(client, server)
		for range 3 {
			r.download(backend, server)
			r.download(client, r.VIP)
		}
		// Whether a backend heeds a redirect depends on its neighbour cache, so count them too.
		const count = "nstat -as Icmp%sRedirects Icmp6%[1]sRedirects"
		if sent := r.Shell(r.Balancer, fmt.Sprintf(count, "Out")); r.VIP.Addr().Is4() && !strings.Contains(sent, "Redirects") { // IPv6 counts only those that leave
			t.Error("the host made no redirect")
		}
		if got := r.Shell(backend, fmt.Sprintf(count, "In")); strings.Contains(got, "Redirects") {
			t.Errorf("the backend got redirects:\n%s%s", got, r.Shell(backend, "ip route get "+r.Address(client).String()))
		}
	})
}

// check and doctor advise fullnat for a second VIP and for a backend that is its own client.
func TestNATSharesABackendWithFullNAT(t *testing.T) {
	each(t, families("nat"), func(t *testing.T, r *rig) {
		backend, second := r.startRouting(), netip.AddrPortFrom(r.VIP.Addr(), 81)
		own, services := r.Address(backend), "services:\n"
		for _, protocol := range []string{"tcp", "udp"} {
			services += fmt.Sprintf("  - {name: full-%s, protocol: %[1]s, vip: %q, port: %d, forward: fullnat, fullnat: {sources: [%q]}, backends: [{address: %q, port: %d}]}\n",
				protocol, second.Addr(), second.Port(), own.Next(), own, natPort)
		}
		r.Check(r.Weir.Reload(t.Context(), strings.Replace(r.config(own, ""), "services:\n", services, 1)))
		for _, to := range []netip.AddrPort{r.VIP, second, netip.AddrPortFrom(own, natPort)} {
			r.download(r.Client, to)
			r.Check(r.Client.Echo(to, 4000))
		}
		r.download(backend, second)
		r.Check(backend.Echo(second, 4000))
	})
}

func TestNATFilterComesBackAndGoes(t *testing.T) {
	eachOn(t, config.AFPacket, families("nat")[:1], func(t *testing.T, r *rig) {
		r.startRouting()
		r.Shell(r.Balancer, "tc qdisc del dev eth1 clsact")
		r.await(r.Balancer, "tc filter show dev eth1 ingress", "weir_nat")
		r.download(r.Client, r.VIP)
		r.Check(r.Weir.Stop())
		if left := r.Shell(r.Balancer, "tc qdisc show dev eth1"); strings.Contains(left, "clsact") {
			t.Errorf("weir left %s", left)
		}
	})
}

// silentBackend leaves its TCP connections to the test.
func (r *rig) silentBackend() (backend *lab.Host, listener *net.TCPListener) {
	backend = r.addHost("a", 11)
	r.Shell(backend, r.BackendScript(r.Mode, r.VIP.Addr(), r.Address(backend)))
	r.Check(backend.Do(func() (err error) {
		listener, err = net.ListenTCP("tcp", net.TCPAddrFromAddrPort(netip.AddrPortFrom(r.Address(backend), natPort)))
		return err
	}))
	r.t.Cleanup(func() { _ = listener.Close() })
	r.Check(listener.SetDeadline(time.Now().Add(time.Minute)))
	return backend, listener
}

// connect returns both ends of a connection.
func (r *rig) connect(listener *net.TCPListener, to netip.AddrPort) (client, server *net.TCPConn) {
	r.t.Helper()
	r.Check(r.Client.Do(func() (err error) {
		c, err := net.DialTimeout("tcp", to.String(), 15*time.Second)
		client, _ = c.(*net.TCPConn)
		return err
	}))
	r.t.Cleanup(func() { _ = client.Close() })
	server, err := listener.AcceptTCP()
	r.Check(err)
	r.t.Cleanup(func() { _ = server.Close() })
	r.Check(client.SetDeadline(time.Now().Add(time.Minute)))
	r.Check(server.SetDeadline(time.Now().Add(time.Minute)))
	return client, server
}

func TestNATBackendEndsTheFlow(t *testing.T) {
	eachOn(t, config.AFPacket, families("nat"), func(t *testing.T, r *rig) {
		backend, listener := r.silentBackend()
		// With two lcores, a reply may reach another than its flow's.
		r.Run(r.config(r.Address(backend), "") + r.twoLcores())
		await := func(what string, done func() bool) {
			r.Check(lab.Await(t.Context(), what, func() (bool, error) { return done(), nil }))
		}
		uploader, stored := r.connect(listener, r.VIP)
		await("a stored flow", func() bool { return r.Status().Flows.Established == 1 })
		for range 8 {
			_, young := r.connect(listener, r.VIP)
			r.Check(young.SetLinger(0))
			r.Check(young.Close())
		}
		r.Check(stored.CloseWrite())
		await("no flows", func() bool { return r.Status().Services[0].Backends[0].Flows == 0 })

		r.pass(uploader, stored)
	})
}
