// Package tunnels shows that the distribution's kernel accepts weir's tunnels. Only the backends
// are in the guest, each in a namespace of its own. weir and the client run at full speed outside.
package tunnels

import (
	"fmt"
	"net/netip"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/weir-lb/weir/test/lab"
	"github.com/weir-lb/weir/test/lab/site"
	"github.com/weir-lb/weir/test/vm"
)

// serveVariable makes this test binary a backend's server, at the address that it holds.
const serveVariable = "WEIR_TEST_SERVE"

func TestMain(m *testing.M) {
	at := os.Getenv(serveVariable)
	if at == "" {
		site.Main(m)
		return
	}
	if _, err := lab.Serve("guest", netip.MustParseAddrPort(at)); err != nil {
		panic(err)
	}
	fmt.Println("serving")
	select {}
}

// freshHost makes the guest's namespace %[1]s a host on the link, with the addresses %[2]s and %[3]s,
// and runs the script %[4]s there.
const freshHost = `
ip link add %[1]s link eth0 type macvlan
exec unshare --net bash -e <<'END'
nsenter --target 1 --net ip link set %[1]s netns $$
ip -batch - <<<'link set lo up
link set %[1]s up
address add %[2]s/24 dev %[1]s
address add %[3]s/64 dev %[1]s nodad'
%[4]s
END`

// addBackend starts a server in the guest and returns the address that weir knows it by.
func addBackend(t *testing.T, s *site.Site, g *vm.Guest, p site.Path, number int) netip.Addr {
	t.Helper()
	h := &lab.Host{
		Name: fmt.Sprint("host", number),
		IPv4: netip.MustParseAddr(fmt.Sprint("192.0.2.", number)),
		IPv6: netip.MustParseAddr(fmt.Sprint("2001:db8::", number)),
	}
	self, err := os.Executable()
	s.Check(err)
	script := s.BackendScript(p.Mode, p.VIP.Addr(), p.Address(h)) + fmt.Sprintf("%s=%q exec %q", serveVariable, p.VIP, self)
	job, err := g.Start(fmt.Sprintf(freshHost, h.Name, h.IPv4, h.IPv6, script))
	s.Check(err)
	for began := time.Now(); !strings.Contains(job.Output(), "serving"); {
		if job.Ended() || time.Since(began) > 2*time.Minute {
			t.Fatalf("the backend did not start:\n%s\n%s", script, job.Output())
		}
		s.Check(lab.Sleep(t.Context(), 20*time.Millisecond))
	}
	return p.Address(h)
}

func TestTunnels(t *testing.T) {
	s := site.New(t)
	// Full frames then reach weir as on a wire, and fit a tunnel only once the client has heeded its error.
	s.Check(s.Router.DisableOffloads())
	s.Check(s.Lab.AddTap("tap0", false))
	g := vm.Boot(t, s.Lab, vm.Options{
		Modules:  []string{"virtio_net", "macvlan"},
		QEMUArgs: []string{"-netdev", vm.Tap("tap0"), "-device", "virtio-net-pci,romfile=,rx_queue_size=1024,netdev=tap0"},
	})
	_, err := g.Run(t.Context(), "ip link set eth0 up")
	s.Check(err)

	for i, p := range site.Paths("ipip", "gre", "gue") {
		t.Run(p.String(), func(t *testing.T) {
			s := s.For(t)
			address := addBackend(t, s, g, p, 11+i)
			config := site.Config(p.Mode, p.VIP, fmt.Sprintf("backends: [{address: %q}]", address))
			t.Run("probes", func(t *testing.T) { probe(s.For(t), p, address) })
			size := int64(100 << 20)
			if p.Mixed {
				size = 4 << 20
			}
			t.Run("af_packet", func(t *testing.T) { forward(s.For(t), p, config, size) })
			if !p.Mixed {
				t.Run("af_xdp", func(t *testing.T) { forward(s.For(t), p, config+"    driver: af_xdp\n", 1<<20) })
			}
		})
	}
}

// probe checks the backend through its own tunnel, and through one that it lacks.
func probe(s *site.Site, p site.Path, address netip.Addr) {
	keys := fmt.Sprintf("health: {type: http, via: vip, interval: 1s, rise: 1, fall: 1}, backends: [{address: %q}]", address)
	s.Run(site.Config(p.Mode, p.VIP, keys))
	s.AwaitCauses("", "")
	s.Reload(site.Config("vxlan", p.VIP, keys))
	s.AwaitCauses("vxlan tunnel", "vxlan tunnel")
}

func forward(s *site.Site, p site.Path, config string, size int64) {
	s.Run(config)
	s.Shell(s.Client, "ip route flush cache; ip -6 route flush cache")
	s.Transfer(p.VIP, size)
	s.WantPathMTU(s.Client, p.VIP.Addr(), p.MTU(1500))
	s.EchoLarge(p.VIP)
}
