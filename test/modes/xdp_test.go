package modes

import (
	"fmt"
	"net"
	"net/netip"
	"strings"
	"syscall"
	"testing"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/asm"
	"github.com/vishvananda/netlink"

	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/test/lab"
	"github.com/weir-lb/weir/test/lab/site"
)

var onePath = families("dsr")[:1]

func (r *rig) hasXDP() bool {
	return strings.Contains(r.Shell(r.Balancer, "ip link show "+lab.Interface), "prog/xdp")
}

// serveOnHost starts a server on weir's own host, and returns a check that the client reaches it.
func (r *rig) serveOnHost(address netip.Addr) (check func()) {
	at := netip.AddrPortFrom(address, 2222)
	r.listen(r.Balancer, at)
	return func() {
		r.t.Helper()
		r.Transfer(at, 1<<20)
		r.Check(r.Client.Echo(at, 4000))
	}
}

// A nat backend answers health checks from the port that its replies come from.
func TestXDPLeavesTheHostItsTraffic(t *testing.T) {
	eachOn(t, config.AFXDP, families("nat"), func(t *testing.T, r *rig) {
		checkHost := r.serveOnHost(r.Address(r.Balancer))
		backend := r.Address(r.start(""))
		for _, signal := range []syscall.Signal{syscall.SIGKILL, syscall.SIGTERM} {
			before := r.Status().Ports[0].Received
			checkHost()
			r.Check(r.Balancer.Download(t.Context(), netip.AddrPortFrom(backend, natPort), 1000))
			if got := r.Status().Ports[0].Received - before; got > 0 {
				t.Errorf("weir received %d of the host's packets", got)
			}
			if signal == syscall.SIGKILL {
				r.Check(r.Weir.Kill())
			} else {
				r.Check(r.Weir.Stop())
			}
			if r.hasXDP() {
				t.Errorf("the filter is still there after %v", signal)
			}
			checkHost()
			r.Check(r.Weir.Resume(t.Context()))
		}
		r.Check(r.Weir.Restart(t.Context(), syscall.SIGKILL))
		r.Transfer(r.VIP, 1<<20)
	})
}

func TestXDPSharesAHostAddress(t *testing.T) {
	eachOn(t, config.AFXDP, families("nat"), func(_ *testing.T, r *rig) {
		r.VIP = netip.AddrPortFrom(r.Address(r.Balancer), 80)
		checkHost := r.serveOnHost(r.VIP.Addr())
		r.start("")
		r.Transfer(r.VIP, 1<<20)
		r.EchoLarge(r.VIP)
		checkHost()
	})
}

func TestXDPFollowsReloadsAndTheHost(t *testing.T) {
	eachOn(t, config.AFXDP, onePath, func(t *testing.T, r *rig) {
		backend := r.addHost("a", 11)
		r.serve(backend, backend.IPv4)
		full := r.config(backend.IPv4, "")
		r.Run(strings.ReplaceAll(full, r.VIP.Addr().String(), "198.51.100.9"))
		r.Check(r.Weir.Reload(t.Context(), full))
		r.Transfer(r.VIP, 1000)

		r.Shell(r.Balancer, fmt.Sprintf("ip address add %s dev lo", r.VIP.Addr()))
		r.serveOnHost(r.VIP.Addr())() // TCP tries again until the filter has noticed

		r.Check(r.Weir.Reload(t.Context(), strings.ReplaceAll(full, "port: 80", "port: 81")))
		r.listen(r.Balancer, r.VIP)
		if got := r.sample(1)[0]; got != r.Balancer.Name {
			t.Errorf("%s answers on a port that weir has given up", got)
		}
	})
}

func TestXDPCountsRingLosses(t *testing.T) {
	eachOn(t, config.AFXDP, onePath, func(t *testing.T, r *rig) {
		const sent = 3000
		r.start("")
		r.Transfer(r.VIP, 1000) // resolves the neighbours
		before := r.Status().Ports[0]
		r.Check(r.Weir.Signal(syscall.SIGSTOP))
		err := r.Router.Do(func() error {
			conn, err := net.ListenUDP("udp", nil)
			if err != nil {
				return err
			}
			defer conn.Close()
			for i := 0; i < sent && err == nil; i++ {
				_, err = conn.WriteToUDPAddrPort([]byte("x"), netip.AddrPortFrom(r.VIP.Addr(), 9))
			}
			return err
		})
		r.Check(r.Weir.Signal(syscall.SIGCONT))
		r.Check(err)
		r.Check(lab.Await(t.Context(), "each packet to be received or missed", func() (bool, error) {
			now := r.Status().Ports[0]
			return now.Missed > 0 && now.Received-before.Received+now.Missed >= sent, nil
		}))
	})
}

// refused starts weir, which must fail with this text.
func (r *rig) refused(config, text string) {
	r.t.Helper()
	binary, err := site.Binary()
	r.Check(err)
	if _, err = r.Lab.StartWeir(r.t.Context(), r.Balancer, binary, config); err == nil || !strings.Contains(err.Error(), text) {
		r.t.Errorf("want an error with %q, got %v", text, err)
	}
}

func TestXDPRefusals(t *testing.T) {
	eachOn(t, config.AFXDP, onePath, func(t *testing.T, r *rig) {
		text := r.config(r.Router.IPv4, "")
		r.refused(text+"    vlan: 7\n", "ethtool -K eth1 rxvlan off")
		r.Shell(r.Balancer, "ip link add many up numrxqueues 4 numtxqueues 4 type veth; ip link add jumbo up mtu 9000 type veth")
		r.refused(strings.Replace(text, lab.Interface, "many", 1), "ethtool -L many rx 1")
		r.refused(strings.Replace(text, lab.Interface, "jumbo", 1), "an MTU of at most 3498")

		foreign, err := ebpf.NewProgram(&ebpf.ProgramSpec{Type: ebpf.XDP, Instructions: asm.Instructions{asm.Mov.Imm(asm.R0, 2), asm.Return()}})
		r.Check(err)
		defer foreign.Close()
		r.Check(r.Balancer.Do(func() error {
			link, err := netlink.LinkByName(lab.Interface)
			if err != nil {
				return err
			}
			return netlink.LinkSetXdpFd(link, foreign.FD())
		}))
		if r.refused(text, "already has an XDP program"); !r.hasXDP() {
			t.Error("weir removed another owner's program")
		}
	})
}

func TestXDPAtItsLargestMTU(t *testing.T) {
	eachOn(t, config.AFXDP, onePath, func(t *testing.T, r *rig) {
		r.startWithMTU(3498)
		r.Check(r.Client.Echo(r.VIP, 3498-28))
	})
}

// A veth has no native XDP while its peer's MTU is above a page.
func TestXDPInGenericMode(t *testing.T) {
	eachOn(t, config.AFXDP, onePath, func(t *testing.T, r *rig) {
		r.Shell(r.Lab.Switch(), "ip link set port2 mtu 9000; ethtool -K port2 tx off tso off gso off")
		r.start("")
		r.Transfer(r.VIP, 1<<20)
		if !strings.Contains(r.Weir.Log(), "generic mode") {
			t.Error("weir did not warn of generic mode")
		}
	})
}
