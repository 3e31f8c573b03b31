package dpdk

import (
	"bytes"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/packet/nic"
)

func TestIdleBondSendsLACPDUs(t *testing.T) {
	inSubprocess(t, nil, func() {
		out := filepath.Join(t.TempDir(), "out.pcap")
		r := start(t, Options{
			Ports: vdev("net_bonding0,mode=4," + memberKey() + "=net_pcap0"), NoHuge: true,
			EALArgs: []string{"--vdev=net_pcap0,tx_pcap=" + out},
		})
		p, q := r.Ports[0], r.Queues(0)[0]
		for began := time.Now(); p.Status().Sent == 0; time.Sleep(time.Millisecond) {
			if q.Exchange(nil, nil, true); time.Since(began) > 30*time.Second {
				t.Fatal("the bond sent nothing")
			}
		}
		if s := p.Status(); s.LinkUp || len(s.Members) != 1 || !s.Members[0].LinkUp || s.Members[0].Active || p.Traits.Kernel != nic.TapKernel {
			t.Errorf("with no partner: %+v, %+v", s, p.Traits)
		}
		must(t, r.Close())
		if sent := readCapture(t, out); !bytes.HasPrefix(sent[0][12:], []byte{0x88, 0x09, 1}) {
			t.Errorf("sent %x, which is no LACPDU", sent[0])
		}
	})
}

func tagged(f []byte, tci uint16) []byte {
	return slices.Concat(f[:12], []byte{0x81, 0, byte(tci >> 8), byte(tci)}, f[12:])
}

func TestVLANsShareADevice(t *testing.T) {
	onVeth(t, func(_, far netlink.Link) {
		r := start(t, Options{Ports: []config.Port{{Interface: "near", VLAN: 10}, {Interface: "near"}, {Interface: "near", VLAN: 20}}})
		peer, queues := packetSocket(t, far), r.Queues(0)
		const priority = 5 << 13
		for tci, want := range map[uint16]int{10: 0, 20: 2, priority | 20: 2, priority: 1, 30: 0} {
			_, err := peer.Write(tagged(frame(1, 60), tci))
			must(t, err)
			q, burst := receive(t, queues)
			if got := slices.Index(queues, q); got != want || len(burst) != 1 {
				t.Errorf("tag %#x gave port %d %d frames, want one on port %d", tci, got, len(burst), want)
			}
			answer, got := frame(int(tci), 60), make([]byte, 100)
			q.Exchange([]*nic.Mbuf{fill(t, q, answer)}, burst, false)
			if n, err := peer.Read(got); err != nil || !bytes.Equal(got[:n], answer) {
				t.Errorf("port %d sent %x: %v", want, got[:n], err)
			}
		}
		if n := r.MbufsInUse(); n != 0 {
			t.Errorf("%d mbufs are in use", n)
		}
	})
}

// Since DPDK 25.03 a lone queue's socket joins no fanout group.
func TestSocketWithoutFanoutIsTuned(t *testing.T) {
	onVeth(t, func(near, _ netlink.Link) {
		packetSocket(t, near) // not the driver's
		fd, err := unix.Socket(unix.AF_PACKET, unix.SOCK_RAW, 0)
		must(t, err)
		must(t, unix.SetsockoptInt(fd, unix.SOL_PACKET, unix.PACKET_VERSION, unix.TPACKET_V2))
		must(t, unix.Bind(fd, &unix.SockaddrLinklayer{Ifindex: near.Attrs().Index}))
		l := link{Link: near}
		if must(t, l.tuneSockets(config.MAC{})); !slices.Equal(l.sockets, []int{fd}) {
			t.Errorf("tuned %v, want %d", l.sockets, fd)
		}
	})
}

// net_ring stands in for mlx4 and MANA: it too can name a port otherwise than its device.
func TestPortNamedOtherwiseThanItsDevice(t *testing.T) {
	inSubprocess(t, nil, func() { start(t, Options{Ports: vdev("net_ring0,nodeaction=other:0:CREATE"), NoHuge: true}) })
}

// An abbreviated --help makes every release exit, as a mistyped argument makes 25.11.
func TestEALExitIsExplained(t *testing.T) {
	if os.Getenv(childKey) != "" {
		_, err := Start(Options{Ports: vdev("net_ring0"), EALArgs: []string{"--hel"}})
		t.Fatalf("DPDK did not exit: %v", err)
	}
	cmd := exec.CommandContext(t.Context(), "/proc/self/exe", "-test.run=^"+t.Name()+"$")
	cmd.Env = append(os.Environ(), childKey+"=1", "TMPDIR="+t.TempDir())
	if out, _ := cmd.CombinedOutput(); cmd.ProcessState.ExitCode() != 1 || !strings.Contains(string(out), "exited as it started; check dpdk.eal_args") {
		t.Errorf("%v: %s", cmd.ProcessState, out)
	}
}

// A veth and a made-up /sys stand in for an mlx5 NIC.
func TestBifurcatedNICSparesTheHost(t *testing.T) {
	onVeth(t, func(near, _ netlink.Link) {
		const address = "0000:3b:00.0"
		root := t.TempDir()
		dir := filepath.Join(root, pciDevices, address)
		must(t, os.MkdirAll(dir+"/net/near", 0o700))
		must(t, os.Symlink("../mlx5_core", dir+"/driver"))
		must(t, os.WriteFile(dir+"/net/near/mtu", []byte("9000\n"), 0o600))
		for asked, want := range map[int]int{0: 1500, 4000: 4000} {
			d, err := newDevice(config.Port{PCI: address, MTU: asked}, 0, 1, root)
			if err != nil || d.mtu != 9000 || d.portMTU() != want {
				t.Errorf("mtu %d gives the NIC %d and the port %d: %v", asked, d.mtu, d.portMTU(), err)
			}
		}
		_, err := newDevice(config.Port{PCI: address, MTU: 9100}, 0, 1, root)
		wantError(t, err, "above the 9000")
		own, err := netlink.ParseAddr("192.0.2.2/24")
		must(t, err)
		must(t, netlink.AddrAdd(near, own))
		_, err = newDevice(config.Port{Bond: config.Bond{Members: []config.BondMember{{PCI: address}}}}, 0, 1, root)
		wantError(t, err, "192.0.2.2/24", "cut off", "driver: af_xdp")
	})
}
