package vfio

import (
	"bytes"
	"net"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/weir-lb/weir/test/lab"
)

// TestVFIO is one story, because a boot is slow: each step builds on the last.
func TestVFIO(t *testing.T) {
	r := newRig(t)
	step := func(name string, f func(rig)) {
		if !t.Run(name, func(t *testing.T) {
			r := r
			r.t = t
			f(r)
		}) {
			if r.weir != nil {
				t.Log(r.weir.Output())
			}
			t.FailNow()
		}
	}
	r.configure("203.0.113.3/24")
	step("bind", rig.bind)
	step("huge pages", rig.reserve)
	var err error
	r.weir, err = r.guest.Start(r.preamble + "exec " + runWeir)
	r.check(err)
	step("start", rig.start)
	step("host", rig.reachHost)
	step("tcp", rig.forward)
	step("checksum offload", rig.tunnel)
	step("link flap", rig.flap)
	step("reload", rig.reload)
	step("nat", rig.nat)
	step("stop", rig.stop)
}

const runWeir = `"$WEIR" run -c /run/weir.yaml`

func (r rig) bind() {
	r.refused(runWeir, `port "wan"`, "bound to virtio-pci", "nic.sh bind "+wanPCI)
	r.run("ip link set eth0 up; ip route add default dev eth0; nic.sh list", wanPCI, "eth0 (default route)", lanPCI)
	r.refused("nic.sh bind eth0", "carries the default route", "--force")
	r.run("ip route del default; ip link add br0 up type bridge; ip link set eth0 master br0; ip -6 route add default dev br0 table 7")
	r.refused("nic.sh bind "+wanPCI, "carries the default route")
	r.refused("nic.sh bind 00:1d.0", "not a network device")
	r.run("nic.sh bind --force eth0; nic.sh bind 00:03.0", wanPCI+": vfio-pci", lanPCI+": vfio-pci")
}

func (r rig) reserve() {
	r.refused(runWeir, "huge pages", "hugepages.sh reserve")
	r.refused("hugepages.sh reserve 64 7", "no NUMA node 7")
	r.run("hugepages.sh reserve 320; cat /proc/sys/vm/nr_hugepages", " 320\n", "\n160\n")
}

func (r rig) start() {
	r.awaitLog("forwarding")
	r.awaitBackends()
	r.wantText(r.weir.Output(), `no RSS, so one lcore may receive everything; list one CPU in dpdk.lcores {"port": "lan"}`)
	r.refused("nic.sh unbind "+wanPCI, "in use")
}

func (r rig) reachHost() {
	r.run("ip address show dev weir1", "mtu 1400", lanMAC)
	r.ping(r.Client, "192.0.2.3", wanMAC)
	r.ping(r.Client, "2001:db8::3", wanMAC)
	r.ping(r.Backends[1].Host, "203.0.113.3", lanMAC)
	r.ping(r.Backends[1].Host, "2001:db8:1::3", lanMAC)
	// The host's own TCP, as a health probe or BGP would use it.
	r.run(`exec 3<>/dev/tcp/203.0.113.12/80; printf 'GET / HTTP/1.0\r\n\r\n' >&3; cat <&3`, "200 OK", "\r\n\r\nb")
}

// sample makes connections to both VIPs, which must reach the backend behind each port.
func (r rig) sample() {
	r.t.Helper()
	for _, vip := range []netip.AddrPort{lab.VIP4, lab.VIP6} {
		got, err := r.Client.Sample(r.t.Context(), vip, 64)
		r.check(err)
		if got.Count("a") == 0 || got.Count("b") == 0 {
			r.t.Errorf("%s was answered by %v", vip, got)
		}
	}
}

func (r rig) forward() {
	before := r.status()
	r.sample()
	for i, lcore := range r.status().Lcores {
		if n := lcore.Packets - before.Lcores[i].Packets; n < 64 {
			r.t.Errorf("RSS gave lcore %d only %d packets of 128 connections", i, n)
		}
	}
	var stop func() error
	r.check(r.Backends[0].Do(func() (err error) {
		stop, err = lab.Serve("a", bulkVIP)
		return err
	}))
	defer func() { r.check(stop()) }()
	r.check(r.Client.Upload(r.t.Context(), bulkVIP, 20<<20))
	r.check(r.Client.Download(r.t.Context(), bulkVIP, 20<<20))
	for _, p := range r.status().Ports {
		// The ports share their pools. In use are at most two receive and two transmit rings of each.
		if !p.LinkUp || p.Received == 0 || p.Sent == 0 || p.Errors+p.NoBuffer > 0 || p.BuffersInUse == 0 || p.BuffersInUse > 8*1024 {
			r.t.Errorf("after the transfers: %+v", p)
		}
	}
}

// tunnel has each NIC finish an outer UDP checksum, which the backend's kernel checks.
func (r rig) tunnel() {
	if log := r.weir.Output(); strings.Count(log, `"checksum_offload": true`) != 2 {
		r.t.Errorf("want the offload on both NICs:\n%s", log)
	}
	for i, p := range r.status().Ports {
		// Neither of QEMU's NICs offers fast free.
		if want := []string{"net_virtio", "net_e1000_em"}[i]; p.Driver.Name != want || !slices.Equal(p.Driver.Offloads, []string{"udp_cksum"}) {
			r.t.Errorf("port %s has %+v, want %s with udp_cksum alone", p.Name, p.Driver, want)
		}
	}
	for _, b := range r.Backends {
		var end *net.UDPConn
		r.check(b.Run("ethtool", "-K", lab.Interface, "rx", "off"))
		r.check(b.Do(func() (err error) {
			end, err = net.ListenUDP("udp6", &net.UDPAddr{Port: 6080})
			return err
		}))
		defer end.Close()
		payload, got := []byte("through a tunnel to "+b.Name), make([]byte, 1500)
		r.await("a datagram at "+b.Name, func() bool {
			r.check(r.Client.Do(func() error {
				c, err := net.DialUDP("udp6", nil, net.UDPAddrFromAddrPort(tunnelVIP)) // a new flow each time
				if err != nil {
					return err
				}
				defer c.Close()
				_, err = c.Write(payload)
				return err
			}))
			r.check(end.SetReadDeadline(time.Now().Add(100 * time.Millisecond)))
			n, _ := end.Read(got)
			return bytes.HasSuffix(got[:n], payload)
		})
	}
}

func (r rig) flap() {
	for i, name := range []string{"wan", "lan"} {
		seen := len(r.weir.Output())
		logged := func(text string) func() bool {
			return func() bool { return strings.Contains(r.weir.Output()[seen:], text) }
		}
		r.check(r.guest.SetLink(name, false))
		r.await(name+" to go down", logged("link is down"))
		ports := r.status().Ports
		if ports[i].LinkUp || !ports[1-i].LinkUp {
			r.t.Errorf("with the cable of %s out: %+v", name, ports)
		}
		r.run("cat /sys/class/net/"+ports[i].Interface+"/carrier", "0")
		r.check(r.guest.SetLink(name, true))
		r.await(name+" to come up", logged("link is up"))
	}
	r.awaitBackends()
	r.sample()
}

func (r rig) reload() {
	r.configure("203.0.113.4/24")
	r.check(r.weir.Signal(r.t.Context(), "HUP"))
	r.awaitLog("reloaded")
	r.ping(r.Backends[1].Host, "203.0.113.4", lanMAC)
	if out := r.run("ip address show dev weir1"); strings.Contains(out, "203.0.113.3/") {
		r.t.Errorf("the old address is left:\n%s", out)
	}
}

func (r rig) stop() {
	r.check(r.weir.Signal(r.t.Context(), "TERM"))
	if status, err := r.weir.Wait(r.t.Context()); status != 0 || err != nil {
		r.t.Fatalf("after SIGTERM: status %d, %v", status, err)
	}
	r.run("[[ ! -e /sys/class/net/weir0 && ! -e /sys/class/net/weir1 && -z $(find /run -type s) ]]; grep HugePages_Free /proc/meminfo", " 160\n")
	r.run("nic.sh unbind "+wanPCI+"; ls /sys/class/net", wanPCI+": virtio-pci", "eth0")
	r.refused("hugepages.sh reserve 4096", "3776 MiB more", "ask for less")
	r.run("grep -x 160 /proc/sys/vm/nr_hugepages; hugepages.sh release; grep -x 0 /proc/sys/vm/nr_hugepages")
}
