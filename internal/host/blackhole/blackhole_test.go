package blackhole

import (
	"errors"
	"net/netip"
	"testing"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/weir-lb/weir/internal/testenv"
	"github.com/weir-lb/weir/test/lab"
)

func TestRulesFollowVIPsAndLeaveNothing(t *testing.T) {
	testenv.Root(t)
	testenv.Commands(t, "ip", "ethtool")
	l, err := lab.New(lab.Options{})
	must(t, err)
	defer l.Close()
	must(t, l.Balancer.Sysctl("net.ipv4.ip_forward=1"))
	v4, v6 := lab.VIP4.Addr(), lab.VIP6.Addr()
	client := map[netip.Addr]netip.Addr{v4: l.Client.IPv4, v6: l.Client.IPv6}
	rules := func() (n int) {
		all, _ := netlink.RuleList(netlink.FAMILY_ALL)
		for _, r := range all {
			if r.IifName == lab.Interface {
				n++
			}
		}
		return n
	}
	for _, vips := range []map[netip.Addr]bool{{v4: true, v6: true}, {v6: true}, {v6: true}, {v4: true}, {}} {
		must(t, l.Balancer.Do(func() error {
			i, err := openInterface(lab.Interface, 0) // anew each time, as after a crash
			if err == nil {
				err = i.setVIPs(vips)
			}
			for vip, from := range client {
				// The kernel reports a blackhole as EINVAL.
				_, verdict := netlink.RouteGetWithOptions(vip.AsSlice(), &netlink.RouteGetOptions{Iif: lab.Interface, SrcAddr: from.AsSlice()})
				_, own := netlink.RouteGet(vip.AsSlice())
				if errors.Is(verdict, unix.EINVAL) != vips[vip] || errors.Is(own, unix.EINVAL) {
					t.Errorf("blackholing %v: %s gets %v from outside and %v from the host", vips, vip, verdict, own)
				}
			}
			if rules() != len(vips) {
				t.Errorf("blackholing %v takes %d rules", vips, rules())
			}
			return err
		}))
	}
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
