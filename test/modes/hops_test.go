package modes

import (
	"fmt"
	"math"
	"net/netip"
	"strings"
	"testing"

	"github.com/weir-lb/weir/test/lab"
)

func (r *rig) mac(h *lab.Host) string {
	r.t.Helper()
	return strings.Fields(r.Shell(h, "ip -brief link show "+lab.Interface))[2]
}

func TestAnnounceL2(t *testing.T) {
	each(t, families("dsr"), func(_ *testing.T, r *rig) {
		entry := fmt.Sprintf("%s dev %s", r.VIP.Addr(), lab.Interface)
		show, mac := "ip neighbour show "+entry, r.mac(r.Balancer)
		r.Shell(r.Router, fmt.Sprintf("ip route del %s; ip route add %s", r.VIP.Addr(), entry))

		// Nothing is sent to the VIP yet, so only an announcement can correct its former owner's MAC.
		r.Shell(r.Router, "ip neighbour add "+entry+" lladdr 02:00:00:00:00:99 nud stale")
		r.start("announce: l2")
		r.await(r.Router, show, mac)

		// An announcement never makes an entry reachable: these take answers, to multicast and to unicast.
		r.Shell(r.Router, "ip neighbour del "+entry)
		r.Transfer(r.VIP, 1000)
		r.await(r.Router, show, mac+" REACHABLE")
		r.Shell(r.Router, "ip neighbour replace "+entry+" lladdr "+mac+" nud probe")
		r.await(r.Router, show, mac+" REACHABLE")
	})
}

func TestBackendChangesItsMAC(t *testing.T) {
	each(t, families("dsr"), func(t *testing.T, r *rig) {
		const mac = "02:00:00:00:00:42"
		backend := r.start("")
		r.Transfer(r.VIP, 1000)
		r.Shell(backend, "ip link set "+lab.Interface+" address "+mac)
		r.Check(lab.Await(t.Context(), "the new MAC", func() (bool, error) { return strings.Contains(r.Weir.Log(), mac), nil }))
		r.Transfer(r.VIP, 1000)
	})
}

// anycast gives hosts a, b and c one off-link address, so that an answer names the next hop that its flow took.
func (r *rig) anycast() (netip.Addr, []*lab.Host) {
	r.t.Helper()
	address := r.Address(&lab.Host{IPv4: netip.MustParseAddr("203.0.113.200"), IPv6: netip.MustParseAddr("2001:db8:a::1")})
	var hosts []*lab.Host
	for i, name := range []string{"a", "b", "c"} {
		h := r.addHost(name, byte(11+i))
		r.Shell(h, fmt.Sprintf("ip address add %s dev lo", address))
		r.serve(h, address)
		hosts = append(hosts, h)
	}
	return address, hosts
}

func (r *rig) sample(n int) lab.Placement {
	r.t.Helper()
	placement, err := r.Client.Sample(r.t.Context(), r.VIP, n)
	r.Check(err)
	return placement
}

func TestRouteChangesAreFollowed(t *testing.T) {
	each(t, families("vxlan"), func(t *testing.T, r *rig) {
		address, hosts := r.anycast()
		for i, h := range hosts {
			r.Shell(r.Balancer, fmt.Sprintf("ip route replace %s via %s", address, r.Address(h)))
			if i == 0 {
				r.Run(r.config(address, ""))
			}
			// A connection that the change cuts in two fails, and is tried again.
			r.Check(lab.Await(t.Context(), "flows to go through "+h.Name, func() (bool, error) {
				placement, err := r.Client.Sample(t.Context(), r.VIP, 1)
				return err == nil && placement[0] == h.Name, nil
			}))
		}
	})
}

func TestGatewaysShareFlows(t *testing.T) {
	each(t, families("vxlan"), func(t *testing.T, r *rig) {
		const flows = 400
		address, hosts := r.anycast()
		config := func(weights lab.Weights) string {
			text := r.config(address, "") + "    gateways:\n"
			for _, h := range hosts {
				text += fmt.Sprintf("      - {address: %q, weight: %g}\n", r.Address(h), weights[h.Name])
			}
			return text
		}
		var last lab.Placement
		check := func(weights lab.Weights, changed string) {
			t.Helper()
			next := r.sample(flows)
			for _, h := range hosts {
				got, want := next.Share(h.Name), weights.Share(h.Name)
				if math.Abs(got-want) > 5*math.Sqrt(want*(1-want)/flows) {
					t.Errorf("weights %v: %s carries %.3f of the flows, want %.3f", weights, h.Name, got, want)
				}
			}
			if _, strays := last.Moved(next, changed); strays > 0 {
				t.Errorf("a change to %s moved %d flows between other gateways", changed, strays)
			}
			last = next
		}

		weights := lab.Weights{"a": 1, "b": 4, "c": 1}
		r.Run(config(weights))
		for _, h := range hosts {
			r.await(r.Balancer, "ip neighbour show "+r.Address(h).String(), "lladdr")
		}
		check(weights, "")

		weights["c"] = 5
		r.Check(r.Weir.Reload(t.Context(), config(weights)))
		check(weights, "c")

		r.Shell(hosts[1], "ip link set "+lab.Interface+" down")
		r.Check(lab.Await(t.Context(), "weir to miss b", func() (bool, error) {
			return strings.Contains(r.Weir.Log(), "does not answer"), nil
		}))
		delete(weights, "b")
		check(weights, "b")
	})
}
