package access

import (
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"

	"github.com/weir-lb/weir/internal/packet/flows"
	"github.com/weir-lb/weir/internal/packet/wire"
)

// naive tries every length, longest first.
func naive(allow, deny map[netip.Prefix]bool, client netip.Addr) (denied bool) {
	for bits := client.BitLen(); bits >= 0; bits-- {
		if p := netip.PrefixFrom(client, bits).Masked(); deny[p] || allow[p] {
			return deny[p]
		}
	}
	return len(allow) > 0
}

// randomPrefixes mostly varies earlier ones, so that they nest, touch, tie and crowd.
func randomPrefixes(r *rand.Rand, n int) (all []netip.Prefix) {
	seeds := []netip.Addr{
		netip.IPv4Unspecified(), netip.MustParseAddr("255.255.255.255"), netip.IPv6Unspecified(),
		netip.MustParseAddr("2001:db8::"), wire.Addr{Hi: 1<<64 - 1, Lo: 1<<64 - 1}.IP(),
	}
	for range n {
		b := seeds[r.IntN(len(seeds))].AsSlice()
		at := r.IntN(len(b))
		b[at] ^= byte(r.Uint32() >> r.IntN(40))
		a, _ := netip.AddrFromSlice(b)
		if !a.Is4In6() {
			seeds, all = append(seeds, a), append(all, netip.PrefixFrom(a, a.BitLen()-r.IntN(1+a.BitLen()>>r.IntN(6))).Masked())
		}
	}
	return all
}

func TestAgainstNaiveModel(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 2))
	for _, n := range append(slices.Repeat([]int{0, 1, 2, 5, 30, 300}, 20), 100_000) {
		all := randomPrefixes(r, n)
		cut := r.IntN(len(all) + 1)
		sets := [2]map[netip.Prefix]bool{{}, {}}
		for i, p := range all {
			if i < cut {
				sets[0][p] = true
			} else {
				sets[1][p] = true
			}
		}
		lists := map[bool]*List{true: New(all[:cut], all[cut:], true), false: New(all[:cut], all[cut:], false)}
		for _, p := range append(randomPrefixes(r, 50), all[:min(len(all), 5000)]...) {
			first, last, list := p.Addr(), newRule(p, false).last.IP(), lists[p.Addr().Is4()]
			var keys []flows.Key
			var want uint64
			for _, a := range []netip.Addr{first.Prev(), first, first.Next(), last, last.Next()} {
				if a.BitLen() != first.BitLen() || a.Is4In6() {
					continue
				}
				denied := naive(sets[0], sets[1], a)
				if list.Denies(wire.AddrOf(a)) != denied {
					t.Fatalf("%d prefixes: %v must be denied: %v", n, a, denied)
				}
				if denied {
					want |= 1 << len(keys)
				}
				keys = append(keys, flows.Key{Client: wire.AddrOf(a)})
			}
			if got := list.Denied(keys); got != want {
				t.Fatalf("%d prefixes: around %v, got %b, want %b", n, p, got, want)
			}
		}
	}
}
