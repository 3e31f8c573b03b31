package modes

import (
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"strings"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/packet/wire"
	"github.com/weir-lb/weir/test/lab"
	"github.com/weir-lb/weir/test/lab/site"
)

// watchClient returns a function that counts, by source, the packets that the client has received since.
func (r *rig) watchClient() func() map[netip.Addr]int {
	const allProtocols = unix.ETH_P_ALL << 8 // in network byte order
	var fd int
	r.Check(r.Client.Do(func() (err error) {
		fd, err = unix.Socket(unix.AF_PACKET, unix.SOCK_DGRAM|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, allProtocols)
		return err
	}))
	r.t.Cleanup(func() { _ = unix.Close(fd) })
	return func() map[netip.Addr]int {
		counts, b := map[netip.Addr]int{}, make([]byte, 1<<16)
		for {
			n, _, err := unix.Recvfrom(fd, b, 0)
			if err != nil {
				return counts
			}
			if p := (wire.Packet{}); p.Parse(b[:n], wire.AddrOf(r.VIP.Addr()).EtherType()) == wire.Valid {
				counts[p.Src.IP()]++
			}
		}
	}
}

// dialUDP sends one datagram.
func (r *rig) dialUDP(h *lab.Host, to netip.AddrPort) (c *net.UDPConn) {
	r.t.Helper()
	r.Check(h.Do(func() (err error) {
		c, err = net.DialUDP("udp", nil, net.UDPAddrFromAddrPort(to))
		return err
	}))
	r.t.Cleanup(func() { _ = c.Close() })
	r.Check(c.SetDeadline(time.Now().Add(30 * time.Second)))
	_, err := c.Write([]byte{0})
	r.Check(err)
	return c
}

func (r *rig) listenUDP(h *lab.Host, port uint16) (c *net.UDPConn) {
	r.t.Helper()
	r.Check(h.Do(func() (err error) {
		c, err = net.ListenUDP("udp", net.UDPAddrFromAddrPort(netip.AddrPortFrom(r.Address(h), port)))
		return err
	}))
	r.t.Cleanup(func() { _ = c.Close() })
	r.Check(c.SetDeadline(time.Now().Add(30 * time.Second)))
	return c
}

// answer sends one datagram back, and returns its sender.
func (r *rig) answer(c *net.UDPConn) netip.AddrPort {
	r.t.Helper()
	_, from, err := c.ReadFromUDPAddrPort(make([]byte, 1))
	r.Check(err)
	_, err = c.WriteToUDPAddrPort([]byte{0}, from)
	r.Check(err)
	return from
}

func (r *rig) receive(c io.Reader) {
	r.t.Helper()
	_, err := c.Read(make([]byte, 1))
	r.Check(err)
}

func (r *rig) pass(from io.Writer, to io.Reader) {
	r.t.Helper()
	_, err := from.Write([]byte{0})
	r.Check(err)
	r.receive(to)
}

func TestNATFragmentsAndErrorsArriveOnce(t *testing.T) {
	each(t, families("nat"), func(t *testing.T, r *rig) {
		backend := r.startRouting()
		r.Check(r.Client.Echo(r.VIP, 100)) // so that every next hop is known
		count := r.watchClient()
		c := r.dialUDP(r.Client, r.VIP)
		r.receive(c)
		_, err := c.Write(make([]byte, 4000))
		r.Check(err)
		r.receive(c)

		r.Check(r.Weir.Reload(t.Context(), strings.ReplaceAll(r.config(r.Address(backend), ""), fmt.Sprint(natPort), "9")))
		if _, err := r.dialUDP(r.Client, r.VIP).Read(make([]byte, 1)); !errors.Is(err, syscall.ECONNREFUSED) {
			t.Errorf("a closed port gives %v", err)
		}
		r.Status() // time for a late copy
		if got := count(); got[r.VIP.Addr()] != 1+3+1 || got[r.Address(backend)] != 0 {
			t.Errorf("a datagram, three fragments and an error came as %v", got)
		}
	})
}

// The backend speaks first after each restart, so weir has seen no packet of any of the connections.
func TestNATAcrossRestarts(t *testing.T) {
	each(t, families("nat")[:1], func(t *testing.T, r *rig) {
		backend, listener := r.silentBackend()
		r.forwardTo(backend)
		udp, text := r.listenUDP(backend, natPort), r.config(r.Address(backend), "")
		r.Run(text + fmt.Sprintf("state_dir: %q\n", t.TempDir()))
		client, server := r.connect(listener, r.VIP)
		directClient, directServer := r.connect(listener, netip.AddrPortFrom(r.Address(backend), natPort))
		udpClient := r.dialUDP(r.Client, r.VIP)
		peer := r.answer(udp)
		r.receive(udpClient)
		for _, signal := range []syscall.Signal{syscall.SIGTERM, syscall.SIGKILL} {
			r.Check(r.Weir.Restart(t.Context(), signal))
			r.pass(server, client)
			r.pass(directServer, directClient)
			_, err := udp.WriteToUDPAddrPort([]byte{0}, peer)
			r.Check(err)
			r.receive(udpClient)
			r.Check(r.Weir.Configure(text)) // the next run has no state_dir
		}
	})
}

// A client resets a segment from the backend's own address, and that would end its connection.
func TestNATRepliesWhileStopped(t *testing.T) {
	each(t, families("nat"), func(t *testing.T, r *rig) {
		backend, listener := r.silentBackend()
		r.forwardTo(backend)
		r.Run(r.config(r.Address(backend), "") + fmt.Sprintf("state_dir: %q\n", t.TempDir()))
		client, server := r.connect(listener, r.VIP)
		r.pass(client, server)
		r.Check(r.Weir.Stop())
		_, err := server.Write([]byte{0})
		r.Check(err)
		r.pass(r.connect(listener, netip.AddrPortFrom(r.Address(backend), natPort)))
		r.Check(r.Weir.Resume(t.Context()))
		r.receive(client)
		r.pass(server, client)
	})
}

// Nothing but the saved table can tell weir of this connection: the peer is silent, and refuses nothing.
func TestNATRemembersDirectConnections(t *testing.T) {
	each(t, families("nat")[:1], func(t *testing.T, r *rig) {
		backend, listener := r.silentBackend()
		r.forwardTo(backend)
		r.Run(r.config(r.Address(backend), "") + fmt.Sprintf("state_dir: %q\n", t.TempDir()))
		client, server := r.connect(listener, netip.AddrPortFrom(r.Address(backend), natPort))
		r.pass(server, client)
		r.Shell(r.Client, "ip route add blackhole "+r.VIP.Addr().String())
		r.Check(r.Weir.Restart(t.Context(), syscall.SIGTERM))
		r.Check(client.SetDeadline(time.Now().Add(15 * time.Second)))
		r.pass(server, client)
		if n := r.Status().Packets.Forwarded; n > 0 {
			t.Errorf("weir translated %d packets of a direct connection", n)
		}
	})
}

func TestNATRepliesThroughAnotherNode(t *testing.T) {
	eachOn(t, config.AFPacket, families("nat"), func(t *testing.T, r *rig) {
		backend, other := r.startRouting(), r.addHost("other", 3)
		r.Check(other.Sysctl("net.ipv4.ip_forward=1", "net.ipv6.conf.all.forwarding=1"))
		r.Shell(other, r.DefaultRoutes())
		binary, err := site.Binary()
		r.Check(err)
		_, err = r.Lab.StartWeir(t.Context(), other, binary, r.config(r.Address(backend), ""))
		r.Check(err)
		r.Shell(backend, "ip route replace default via "+r.Address(other).String())
		r.download(r.Client, r.VIP)
		r.Check(r.Client.Echo(r.VIP, 4000))
	})
}

func TestNATWithoutItsFilter(t *testing.T) {
	eachOn(t, config.AFPacket, families("nat"), func(t *testing.T, r *rig) {
		r.Shell(r.Balancer, "tc qdisc add dev eth1 ingress")
		r.startRouting()
		if !strings.Contains(r.Weir.Log(), "it has an ingress qdisc") {
			t.Error("there is no warning")
		}
		r.ip("ip rule del priority 101")
		r.await(r.Balancer, "ip rule; ip -6 rule", "ipproto tcp")
		r.await(r.Balancer, "ip rule; ip -6 rule", "ipproto udp")
		r.download(r.Client, r.VIP)
	})
}
