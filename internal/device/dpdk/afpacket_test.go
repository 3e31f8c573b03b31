package dpdk

import (
	"bytes"
	"net"
	"os"
	"slices"
	"syscall"
	"testing"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/packet/nic"
	"github.com/weir-lb/weir/internal/testenv"
)

// onVeth runs body in a new network namespace whose only links are the two ends of a veth.
func onVeth(t *testing.T, body func(near, far netlink.Link)) {
	testenv.Root(t)
	inSubprocess(t, &syscall.SysProcAttr{Cloneflags: syscall.CLONE_NEWNET}, func() {
		// Without IPv6 the links are silent. A kernel that lacks the file lacks IPv6 too.
		_ = os.WriteFile("/proc/sys/net/ipv6/conf/default/disable_ipv6", []byte("1"), 0)
		must(t, netlink.LinkAdd(&netlink.Veth{LinkAttrs: netlink.LinkAttrs{Name: "near", MTU: 65535}, PeerName: "far"}))
		for _, name := range []string{"near", "far"} {
			must(t, netlink.LinkSetUp(linkNamed(t, name)))
		}
		body(linkNamed(t, "near"), linkNamed(t, "far"))
	})
}

func linkNamed(t *testing.T, name string) netlink.Link {
	l, err := netlink.LinkByName(name)
	must(t, err)
	return l
}

// packetSocket sends on l, and receives frames of frame's EtherType.
func packetSocket(t *testing.T, l netlink.Link) *os.File {
	fd, err := unix.Socket(unix.AF_PACKET, unix.SOCK_RAW|unix.SOCK_NONBLOCK, 0)
	must(t, err)
	must(t, unix.Bind(fd, &unix.SockaddrLinklayer{Ifindex: l.Attrs().Index, Protocol: 0xb588}))
	socket := os.NewFile(uintptr(fd), l.Attrs().Name)
	must(t, socket.SetDeadline(time.Now().Add(30*time.Second)))
	t.Cleanup(func() { socket.Close() })
	return socket
}

func receive(t *testing.T, queues []nic.Queue) (nic.Queue, []*nic.Mbuf) {
	for deadline := time.Now().Add(10 * time.Second); time.Now().Before(deadline); {
		for _, q := range queues {
			if burst, _ := q.Exchange(nil, nil, true); len(burst) > 0 {
				return q, burst
			}
		}
	}
	t.Fatal("nothing arrived")
	return nil, nil
}

func TestInterfaceEchoesLargeFramesAndIgnoresItsHost(t *testing.T) {
	onVeth(t, func(near, far netlink.Link) {
		allowed, err := AllowedCPUs()
		must(t, err)
		r := start(t, Options{Ports: []config.Port{{Interface: "near"}}, Lcores: []int{allowed[0], allowed[0]}})
		p := r.Ports[0]
		if !slices.Equal(p.MAC[:], near.Attrs().HardwareAddr) || p.MTU != 65535 || p.Link != "near" ||
			p.Traits != (nic.Traits{Kernel: nic.SharedKernel, PeerOffloads: true}) {
			t.Errorf("port is %+v", p)
		}
		host, peer, queues := packetSocket(t, near), packetSocket(t, far), append(r.Queues(0), r.Queues(1)...)
		expect := func(want []byte) {
			got := make([]byte, 1<<16)
			if n, err := peer.Read(got); err != nil || !bytes.Equal(got[:n], want) {
				t.Fatalf("the peer got %d bytes, want %d: %v", n, len(want), err)
			}
		}
		for i := range 2*ringFrames + 10 { // twice round the rings
			own, f := frame(-1, 60), frame(i, []int{60, 1514, 9014, 65358}[i%4])
			_, err := host.Write(own)
			must(t, err)
			expect(own)
			_, err = peer.Write(f)
			must(t, err)
			q, burst := receive(t, queues)
			if len(burst) != 1 || !bytes.Equal(burst[0].Bytes(), f) {
				t.Fatalf("frame %d of %d bytes arrived as %d, the first of %d bytes", i, len(f), len(burst), burst[0].DataLen)
			}
			q.Exchange([]*nic.Mbuf{fill(t, q, f)}, burst, false)
			expect(f)
		}
		if n := r.MbufsInUse(); n != 0 {
			t.Errorf("%d mbufs are in use", n)
		}
	})
}

func TestInterfaceIsLeftAsFound(t *testing.T) {
	for name, promiscuous := range map[string]bool{"plain": false, "promiscuous": true} {
		t.Run(name, func(t *testing.T) {
			onVeth(t, func(near, _ netlink.Link) {
				if promiscuous {
					must(t, netlink.SetPromiscOn(near))
				}
				must(t, netlink.NeighAdd(&netlink.Neigh{LinkIndex: near.Attrs().Index, State: netlink.NUD_PERMANENT,
					IP: net.IPv4(192, 0, 2, 9), HardwareAddr: net.HardwareAddr{2, 0, 0, 0, 0, 9}}))
				before := linkNamed(t, "near").Attrs()
				must(t, start(t, Options{Ports: []config.Port{{Interface: "near", MTU: 1400, MAC: config.MAC{2, 0, 0, 0, 0, 7}}}}).Close())
				after := linkNamed(t, "near").Attrs()
				const flags = unix.IFF_UP | unix.IFF_PROMISC | unix.IFF_ALLMULTI
				if after.RawFlags&flags != before.RawFlags&flags || after.Promisc != before.Promisc ||
					after.MTU != before.MTU || !slices.Equal(after.HardwareAddr, before.HardwareAddr) {
					t.Errorf("before: %+v\nafter: %+v", before, after)
				}
				if static, err := netlink.NeighList(near.Attrs().Index, netlink.FAMILY_V4); len(static) != 1 {
					t.Errorf("neighbours are %v: %v", static, err)
				}
			})
		})
	}
}

func TestUnusableInterface(t *testing.T) {
	onVeth(t, func(near, far netlink.Link) {
		refused := func(p config.Port, want string) {
			_, err := Start(Options{Ports: []config.Port{p}})
			wantError(t, err, want)
		}
		must(t, netlink.LinkSetDown(far))
		must(t, netlink.LinkSetMTU(near, 1500))
		refused(config.Port{Interface: "lo"}, "Ethernet")
		refused(config.Port{Interface: "far"}, "is down")
		refused(config.Port{Interface: "near", MTU: 9000}, "above the 1500")
		must(t, syscall.Setuid(65534))
		refused(config.Port{Interface: "near"}, "CAP_NET_RAW")
	})
}
