package dataplane_test

import (
	"math/rand/v2"
	"net/netip"
	"testing"

	"github.com/weir-lb/weir/internal/packet/route"
	"github.com/weir-lb/weir/internal/packet/simd/simdtest"
)

// Shuffled bursts make the fast path stop and restart at every kind of packet, and change hops.
func TestFullNATKeepsAMixedBurstInOrder(t *testing.T) {
	simdtest.Each(t, func(t *testing.T) {
		for _, s := range []setup{{}, {vlan: 100}} {
			eachFullNAT(t, s, 2, "", func(t *testing.T, r natRig) {
				random := rand.New(rand.NewPCG(1, 2))
				all, hops := r.openNearAndFar()
				var in, want [][]byte
				for range 1000 {
					i := random.IntN(len(all))
					c, p := all[i], all[i].in.sized(100+random.IntN(100))
					if p.extended = random.IntN(8) == 0; random.IntN(2) == 0 {
						in, want = append(in, p.ip()), append(want, r.outbound(macOf(c.server.Addr()), c.delivered(p).ip()))
					} else {
						in, want = append(in, c.delivered(p).reply().ip()), append(want, r.outbound(macOf(hops[i]), p.reply().ip()))
					}
				}
				for ; len(in) > 0; in, want = in[100:], want[100:] {
					out := r.send(in[:100]...)
					r.wantCount(out, 100)
					for i := range out {
						wantFrame(t, out[i].frame, want[i])
					}
				}
			})
		}
	})
}

// openNearAndFar has clients behind the gateway and on the link, and gives each one's next hop.
func (r natRig) openNearAndFar() (all []connection, hops []netip.Addr) {
	neighbors := []netip.Addr{withLastByte(r.own, 50), withLastByte(r.own, 51), withLastByte(r.own, 52)}
	r.route(func(b *route.Builder) {
		r.plainNetwork(b)
		for _, near := range neighbors {
			b.SetMAC(0, near, macOf(near))
		}
	})
	for i, near := range neighbors {
		for _, in := range r.both() {
			all, hops = append(all, r.open(in.fromPort(1+i))), append(hops, r.gateway, near)
			in.src = netip.AddrPortFrom(near, 40000)
			c := r.connectionOf(in, r.only(r.send(syn(in).ip())))
			r.wantCount(r.send(c.delivered(synACK(in)).reply().ip(), in.ip()), 2)
			all = append(all, c)
		}
	}
	return all, hops
}

func TestFullNATOpensOnceForARepeatedSYN(t *testing.T) {
	eachFullNAT(t, setup{}, 1, "", func(t *testing.T, r natRig) {
		for _, in := range r.both() {
			out := r.send(syn(in).ip(), syn(in).ip())
			r.wantCount(out, 2)
			wantFrame(t, out[1].frame, out[0].frame)
		}
	})
}
