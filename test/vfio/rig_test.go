// Package vfio runs the real weir on emulated NICs, behind an emulated IOMMU.
package vfio

import (
	"encoding/json"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/weir-lb/weir/internal/report"
	"github.com/weir-lb/weir/internal/testenv"
	"github.com/weir-lb/weir/test/lab"
	"github.com/weir-lb/weir/test/vm"
)

// patience outlasts weir's start without KVM on a busy machine.
const patience = 2 * time.Minute

// The guest's NICs. The client and backend a are on wan's subnets, and backend b is on lan's.
const (
	wanPCI, wanMAC = "0000:00:02.0", "02:00:00:00:00:03" // virtio, with RSS and its own MAC
	lanPCI, lanMAC = "0000:00:03.0", "02:00:00:00:01:03" // Intel 82574, with no RSS and a MAC from the config
)

var (
	bulkVIP   = netip.AddrPortFrom(lab.VIP4.Addr(), 81)
	tunnelVIP = netip.AddrPortFrom(lab.VIP6.Addr(), 82)
)

// config leaves the end of lan's addresses open, for a reload.
const config = `
dpdk: {lcores: [0, 1], idle: sleep}
flows: {capacity: 10000}
ports:
  - {name: wan, pci: "` + wanPCI + `", addresses: [192.0.2.3/24, "2001:db8::3/64"]}
  - {name: lan, pci: "` + lanPCI + `", mac: "` + lanMAC + `", mtu: 1400, addresses: ["2001:db8:1::3/64", %s]}
services:
  - {name: web, vip: 198.51.100.1, port: 80, backends: [{address: 192.0.2.11}, {address: 203.0.113.12}]}
  - {name: web6, vip: "2001:db8:f::1", port: 80, backends: [{address: "2001:db8::11"}, {address: "2001:db8:1::12"}]}
  - {name: bulk, vip: 198.51.100.1, port: 81, backends: [{address: 192.0.2.11}]}
  - {name: tunnel, vip: "2001:db8:f::1", port: 82, protocol: udp, forward: gue, backends: [{address: "2001:db8::11"}, {address: "2001:db8:1::12"}]}
`

type rig struct {
	*lab.Lab
	t     *testing.T
	guest *vm.Guest
	weir  *vm.Job
	// preamble puts weir and the scripts on the guest's PATH.
	preamble string
}

// newLab makes all of a rig but its guest.
func newLab(t *testing.T) rig {
	testenv.Root(t)
	testenv.Commands(t, "ip", "ethtool", "busybox")
	binary := os.Getenv("WEIR_BINARY")
	if binary == "" {
		testenv.Missing(t, "WEIR_BINARY, which `make test-vm` sets")
	}
	r := rig{t: t}
	scripts, err := filepath.Abs("../../scripts")
	r.check(err)
	r.preamble = fmt.Sprintf("PATH=%q:$PATH WEIR=%q\n", scripts, binary)
	r.Lab, err = lab.New(lab.Options{Backends: []string{"a", "b"}})
	r.check(err)
	t.Cleanup(func() { r.check(r.Close()) })
	return r
}

func newRig(t *testing.T) rig {
	r := newLab(t)
	r.check(r.AddTap("wan", true))
	r.check(r.AddTap("lan", false))
	r.check(r.Client.IP("route replace 198.51.100.1 via 192.0.2.3", "route replace 2001:db8:f::1 via 2001:db8::3"))
	r.check(r.Backends[1].IP("address add 203.0.113.12/24 dev eth1", "address add 2001:db8:1::12/64 dev eth1 nodad"))
	r.guest = vm.Boot(t, r.Lab, vm.Options{
		CPUs: 2, MemoryMiB: 1024, KernelArgs: "intel_iommu=on", Modules: []string{"virtio_net", "tun"},
		QEMUArgs: []string{
			"-device", "intel-iommu,intremap=on",
			"-netdev", vm.Tap("wan") + ",queues=2",
			"-device", "virtio-net-pci,romfile=,netdev=wan,addr=2,mq=on,rss=on,vectors=6,disable-legacy=on,iommu_platform=on,mac=" + wanMAC,
			"-netdev", vm.Tap("lan"),
			"-device", "e1000e,romfile=,netdev=lan,addr=3",
		},
	})
	return r
}

func (r rig) check(err error) {
	r.t.Helper()
	if err != nil {
		r.t.Fatal(err)
	}
}

// run runs a script in the guest, which must succeed and print each of want.
func (r rig) run(script string, want ...string) string {
	r.t.Helper()
	out, err := r.guest.Run(r.t.Context(), r.preamble+script)
	r.check(err)
	r.wantText(out, want...)
	return out
}

// refused runs a command in the guest, which must exit with status 1 and print each of want.
func (r rig) refused(command string, want ...string) {
	r.t.Helper()
	r.run("status=0; "+command+" || status=$?; ((status == 1))", want...)
}

func (r rig) wantText(text string, want ...string) {
	r.t.Helper()
	for _, w := range want {
		if !strings.Contains(text, w) {
			r.t.Errorf("no %q in:\n%s", w, text)
		}
	}
}

func (r rig) configure(lanAddress string) {
	r.t.Helper()
	r.run("cat >/run/weir.yaml <<'END'" + fmt.Sprintf(config, lanAddress) + "END")
}

func (r rig) status() (s report.Status) {
	r.t.Helper()
	r.check(json.Unmarshal([]byte(r.run(`"$WEIR" status --json`)), &s))
	return s
}

func (r rig) await(what string, done func() bool) {
	r.t.Helper()
	for began := time.Now(); !done(); time.Sleep(50 * time.Millisecond) {
		if r.weir.Ended() || time.Since(began) > patience {
			r.t.Fatalf("gave up waiting for %s", what)
		}
	}
}

func (r rig) awaitLog(text string) {
	r.t.Helper()
	r.await(text, func() bool { return strings.Contains(r.weir.Output(), text) })
}

func (r rig) awaitBackends() {
	r.t.Helper()
	r.await("every backend's next hop", func() bool {
		for _, s := range r.status().Services {
			for _, b := range s.Backends {
				if !b.Reachable {
					return false
				}
			}
		}
		return true
	})
}

// ping makes a host find an address anew, reach it, and see it at this MAC.
func (r rig) ping(from *lab.Host, address, mac string) {
	r.t.Helper()
	r.check(from.IP("neighbor flush to " + address))
	r.await("a ping of "+address, func() bool { return from.Run("busybox", "ping", "-c1", "-W1", address) == nil })
	out, err := from.Shell("ip neighbor show to " + address)
	r.check(err)
	r.wantText(out, mac)
}
