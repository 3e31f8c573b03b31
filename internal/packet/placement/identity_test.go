package placement

import (
	"math/rand/v2"
	"net/netip"
	"testing"

	"github.com/weir-lb/weir/config"
)

// Reloads use the index and saved flows use the scan, so the two must agree.
func TestMatchingAgreesWithFindBackend(t *testing.T) {
	random, names := rand.New(rand.NewPCG(1, 2)), []string{"a", "b", "c", "192.0.2.0", "192.0.2.1"}
	pool := func() (backends []config.Backend) {
		hosts := random.Perm(len(names))
		for i, n := range random.Perm(len(names))[:random.IntN(len(names))] {
			backends = append(backends, config.Backend{Name: names[n], Address: netip.AddrFrom4([4]byte{192, 0, 2, byte(hosts[i])})})
		}
		return backends
	}
	for range 2000 {
		old, next := pool(), pool()
		index, matched := IndexBackends(next), BackendPredecessors(old, next)
		for i := range old {
			for _, id := range []Identity{IdentityOf(&old[i]), {Name: old[i].Name}} {
				if got, _ := index.Find(id); got != FindBackend(next, id.Name, id.Server) {
					t.Fatalf("the index finds %v at %d of %v", id, got, next)
				}
			}
			j := FindBackend(next, old[i].Name, Server(&old[i]))
			if j >= 0 && matched[j] != i && (matched[j] < 0 || Server(&old[matched[j]]) != Server(&next[j])) {
				t.Fatalf("%v to %v is matched as %v", old, next, matched)
			}
		}
		for j, i := range matched {
			if i >= 0 && FindBackend(next, old[i].Name, Server(&old[i])) != j {
				t.Fatalf("%v to %v is matched as %v", old, next, matched)
			}
		}
	}
}
