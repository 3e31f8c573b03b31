package modes

import (
	"fmt"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/testenv"
	"github.com/weir-lb/weir/test/lab"
	"github.com/weir-lb/weir/test/lab/site"
)

var (
	modes = []string{"dsr", "nat", "vxlan"}
	// distinct leaves out the mixes of dsr, whose packets do not depend on the backend's address.
	distinct = append(families("dsr", "nat"), site.Paths("vxlan")...)
)

func TestHundredMegabytes(t *testing.T) {
	test := func(t *testing.T, r *rig) {
		const size = 100 << 20
		r.start("")
		r.Transfer(r.VIP, size)
		if got := r.Status().Services[0].Backends[0].Bytes; got < size {
			t.Errorf("weir counted only %d bytes", got)
		}
	}
	eachOn(t, config.AFPacket, site.Paths(modes...), test)
	runOn(t, config.AFXDP, families("nat")[:1], test) // enough to reuse every buffer; the other tests cover each mode
}

// The backends' link is narrower than the client's. Neither end knows, so weir must say it.
func TestPathMTUToBackend(t *testing.T) {
	each(t, families(modes...), func(_ *testing.T, r *rig) {
		r.Check(r.Router.DisableOffloads())
		backend := r.addHost("a", 11)
		r.Shell(r.Balancer, fmt.Sprintf("ip route add %s dev %s mtu 1400", r.Address(backend), lab.Interface))
		r.serve(backend, r.Address(backend))
		r.Run(r.config(r.Address(backend), ""))
		r.Transfer(r.VIP, 4<<20)
		r.WantPathMTU(r.Client, r.VIP.Addr(), r.MTU(1400))
	})
}

// The router's error goes to the VIP, and only weir can get it to the backend.
func TestPathMTUToClient(t *testing.T) {
	each(t, distinct, func(_ *testing.T, r *rig) {
		client := r.Client.Address(r.VIP.Addr())
		r.Shell(r.Router, fmt.Sprintf("ip route add %s dev %s mtu lock 1300", client, lab.FarInterface))
		backend := r.start("")
		r.Check(backend.DisableOffloads())
		r.Transfer(r.VIP, 4<<20)
		r.WantPathMTU(backend, client, 1300)
	})
}

func TestFragmentedUDP(t *testing.T) {
	each(t, distinct, func(_ *testing.T, r *rig) {
		r.start("")
		r.EchoLarge(r.VIP)
	})
}

func TestPing(t *testing.T) {
	testenv.Commands(t, "ping")
	each(t, families("dsr"), func(t *testing.T, r *rig) {
		r.start("")
		out := r.Shell(r.Client, "ping -n -c 3 -i 0.05 -w 10 -s 1400 "+r.VIP.Addr().String())
		if strings.Contains(out, "DUP") || strings.Contains(out, "wrong data") || r.Status().Drops["answered"] < 3 {
			t.Errorf("weir alone must answer, and with the same data:\n%s", out)
		}
	})
}

// startWithMTU gives every link this MTU, starts weir and transfers some data.
func (r *rig) startWithMTU(mtu int) {
	backend := r.addHost("a", 11)
	for _, h := range []*lab.Host{r.Lab.Switch(), r.Client, r.Router, r.Balancer, backend} {
		r.Shell(h, fmt.Sprintf(`for name in $(ip -brief link show type veth | cut -d@ -f1); do ip link set $name mtu %d; done`, mtu))
	}
	r.Check(r.Router.DisableOffloads())
	r.serve(backend, r.Address(backend))
	r.Run(r.config(r.Address(backend), ""))
	r.Transfer(r.VIP, 4<<20)
}

func TestJumboFrames(t *testing.T) {
	eachOn(t, config.AFPacket, families(modes...), func(_ *testing.T, r *rig) {
		r.startWithMTU(9000)
		r.Check(r.Client.Echo(r.VIP, 8800))
		if got := r.Status().Services[1].Backends[0]; got.Bytes/got.Packets < 8800 {
			r.t.Errorf("the datagram did not pass whole: %+v", got)
		}
	})
}

// The kernel picks an lcore for each frame, and the fragments of a datagram must still find their first.
func TestTwoLcores(t *testing.T) {
	eachOn(t, config.AFPacket, families("nat", "vxlan"), func(_ *testing.T, r *rig) {
		backend := r.addHost("a", 11)
		r.serve(backend, r.Address(backend))
		r.Run(r.config(r.Address(backend), "") + r.twoLcores())
		r.Transfer(r.VIP, 4<<20)
		for range 8 { // each time from new ports
			r.EchoLarge(r.VIP)
		}
	})
}

// twoLcores is the config for them.
func (r *rig) twoLcores() string {
	var allowed unix.CPUSet
	if err := unix.SchedGetaffinity(0, &allowed); err != nil || !allowed.IsSet(0) || !allowed.IsSet(1) {
		testenv.Missing(r.t, "CPUs 0 and 1")
	}
	return "dpdk: {lcores: [0, 1]}\n"
}
