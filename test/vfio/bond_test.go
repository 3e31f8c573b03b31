package vfio

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/weir-lb/weir/internal/report"
	"github.com/weir-lb/weir/test/lab"
	"github.com/weir-lb/weir/test/vm"
)

const bondConfig = `
dpdk: {lcores: [1], idle: sleep}
flows: {capacity: 10000}
ports:
  - {name: uplink, bond: &nics {mode: lacp, members: [{pci: "00:02.0"}, {pci: "00:03.0"}]}, addresses: [192.0.2.3/24]}
  - {name: tagged, bond: *nics, vlan: 20, addresses: [203.0.113.3/24]}
services:
  - {name: web, vip: 198.51.100.1, port: 80, backends: [{address: 192.0.2.11}, {address: 192.0.2.12}]}
`

// switchScript makes a namespace of the guest into a switch: Linux's bond faces weir's, and a bridge joins
// it to the lab. The switch is also a client on VLAN 20.
const switchScript = `
name() { ls /sys/bus/pci/devices/0000:00:0$1.0/virtio*/net; }
left=$(name 4) right=$(name 5) lab=$(name 6)
ip netns add switch
for link in $left $right $lab; do ip link set $link netns switch; done
ip -n switch -batch - <<END
link add bond0 type bond mode 802.3ad miimon 100 lacp_rate fast xmit_hash_policy layer3+4
link set $left master bond0
link set $right master bond0
link add br0 up type bridge
link set bond0 master br0 up
link set $lab master br0 up
address add 192.0.2.250/24 dev br0
link add link bond0 name vlan20 up type vlan id 20
address add 203.0.113.250/24 dev vlan20
route add 198.51.100.1 via 203.0.113.3
END
`

// cable is two NICs of the guest, back to back: weir's member i and the switch's.
func cable(i int) (args []string) {
	for end, name := range []string{"member", "switch"} {
		id, slot := fmt.Sprint(name, i), 2+i+2*end
		args = append(args, "-netdev", fmt.Sprintf("hubport,id=to-%s,hubid=%d", id, i), "-device",
			fmt.Sprintf("virtio-net-pci,romfile=,id=%s,netdev=to-%[1]s,addr=%d,disable-legacy=on,iommu_platform=on,speed=1000,duplex=full", id, slot))
	}
	return args
}

// TestBond runs two VLANs on an LACP bond, against Linux's bonding.
func TestBond(t *testing.T) {
	r := newLab(t)
	r.check(r.AddTap("lab", false))
	r.check(r.Client.IP("route replace 198.51.100.1 via 192.0.2.3"))
	for _, b := range r.Backends {
		r.check(b.IP("route replace 203.0.113.0/24 via 192.0.2.250"))
	}
	r.guest = vm.Boot(t, r.Lab, vm.Options{
		CPUs: 2, MemoryMiB: 1024, KernelArgs: "intel_iommu=on", Modules: []string{"virtio_net", "tun", "bonding", "8021q"},
		QEMUArgs: slices.Concat([]string{"-device", "intel-iommu,intremap=on"}, cable(0), cable(1), []string{"-netdev", vm.Tap("lab"), "-device", "virtio-net-pci,romfile=,netdev=lab,addr=6"}),
	})
	r.run(switchScript + "cat >/run/weir.yaml <<'END'" + bondConfig + "END\nhugepages.sh reserve 256")
	r.run(`nic.sh bind 00:02.0; nic.sh bind 00:03.0; "$WEIR" doctor -c /run/weir.yaml || true`, "0000:00:03.0 is bound to vfio-pci")
	var err error
	r.weir, err = r.guest.Start(r.preamble + "exec " + runWeir)
	r.check(err)
	defer func() {
		if t.Failed() {
			t.Log(r.weir.Output(), r.run(`ip netns exec switch cat /proc/net/bonding/bond0; "$WEIR" status || true`))
		}
	}()
	r.awaitLog("forwarding")
	r.awaitMembers(true, true)
	r.awaitBackends()
	r.pullMembers()
	r.run(`ip netns exec switch timeout 60 bash -c 'exec 3<>/dev/tcp/198.51.100.1/80; printf "GET / HTTP/1.0\r\n\r\n" >&3; cat <&3'`, "200 OK")
	r.check(r.weir.Signal(t.Context(), "TERM"))
	if status, err := r.weir.Wait(t.Context()); status != 0 || err != nil {
		t.Errorf("after SIGTERM: status %d, %v", status, err)
	}
}

// pullMembers pulls each cable in turn, so every held connection loses the member that it used.
func (r rig) pullMembers() {
	held, err := r.Client.HoldAtPace(r.t.Context(), lab.VIP4, 32, 250*time.Millisecond)
	r.check(err)
	defer held.Close()
	for i := range 2 {
		r.plug(i, false)
		r.awaitMembers(i != 0, i != 1)
		if broken := held.Check(r.t.Context()); len(broken) > 0 {
			r.t.Fatalf("without member %d: %v", i, broken)
		}
		r.plug(i, true)
		r.awaitMembers(true, true)
	}
}

func (r rig) plug(cable int, in bool) {
	r.check(r.guest.SetLink(fmt.Sprint("member", cable), in))
	r.check(r.guest.SetLink(fmt.Sprint("switch", cable), in))
}

func (r rig) awaitMembers(active ...bool) {
	r.t.Helper()
	r.await(fmt.Sprint("the members to be active: ", active), func() bool {
		port := r.status().Ports[0]
		return port.LinkUp && slices.EqualFunc(port.Members, active, func(m report.BondMember, want bool) bool { return m.Active == want })
	})
}
