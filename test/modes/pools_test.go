package modes

import (
	"net/netip"
	"testing"
)

// The replies of a nat backend reach weir only if the filters and the host's rules know it.
func TestAnAddedNATBackend(t *testing.T) {
	each(t, families("nat")[:1], func(t *testing.T, r *rig) {
		r.Check(r.Balancer.Sysctl("net.ipv4.ip_forward=1"))
		first, added := r.start(""), r.addHost("b", 12)
		r.serve(added, r.Address(added))
		for _, command := range [][]string{
			{"backend", "add", "tcp", netip.AddrPortFrom(r.Address(added), natPort).String()},
			{"backend", "remove", "tcp", netip.AddrPortFrom(r.Address(first), natPort).String()},
		} {
			_, err := r.Weir.Command(t.Context(), command...)
			r.Check(err)
		}
		r.Transfer(r.VIP, 1<<20)
		if pool := r.Status().Services[0].Backends; len(pool) != 1 || !pool[0].Added || pool[0].Bytes < 1<<20 {
			t.Errorf("the pool is %+v", pool)
		}
	})
}
