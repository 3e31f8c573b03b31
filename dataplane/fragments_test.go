package dataplane_test

import (
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/packet/nic"
)

func TestFragmentsInEveryOrder(t *testing.T) {
	eachPath(t, setup{}, func(t *testing.T, r *rig, p path) {
		for i, in := range p.inner.both() {
			in.id = uint16(100 * i)
			in = in.sized(p.inner.header + 150)
			flow := r.entropy(p, r.only(r.send(in.ip())))
			for _, order := range [][]int{{0, 1, 2}, {0, 2, 1}, {1, 0, 2}, {1, 2, 0}, {2, 0, 1}, {2, 1, 0}} {
				in.id++
				pieces, delivered := in.fragments(64), p.delivered(in).fragments(64)
				var out []output
				want := delivered[:1:1] // the first overtakes those that wait for it
				for _, i := range order {
					if out = append(out, r.send(pieces[i])...); i > 0 {
						want = append(want, delivered[i])
					}
				}
				r.wantOutputs(p, out, want)
				if got := r.entropy(p, out[2].frame); got != flow {
					t.Errorf("a fragment has %+v, and its flow %+v", got, flow)
				}
			}
		}
	})
}

func TestShuffledFragmentsFollowTheirFlows(t *testing.T) {
	for _, f := range families {
		t.Run(f.name, func(t *testing.T) {
			r, flows := newRig(t, setup{services: pool(f, "udp", "", 1, 1, 1, 1)}), manyFlows(f.udp().sized(f.header+120), 60)
			picks := r.place(flows)
			r.reload(pool(f, "udp", "", 0, 0, 0, 1))
			var pieces [][]byte
			want := map[string]int{}
			for i, in := range flows {
				in.id = uint16(i)
				for _, piece := range in.fragments(40) {
					pieces, want[string(piece)] = append(pieces, piece), picks[i]
				}
			}
			rand.New(rand.NewPCG(1, 2)).Shuffle(len(pieces), func(i, j int) { pieces[i], pieces[j] = pieces[j], pieces[i] })
			out := r.send(pieces...)
			r.wantCount(out, len(pieces))
			for _, o := range out {
				piece := string(o.frame[14:])
				if backend, ok := want[piece]; !ok || backend != o.neighbour() {
					t.Fatalf("%x went to %d, want %d (expected: %v)", piece, o.neighbour(), backend, ok)
				}
				delete(want, piece)
			}
		})
	}
}

func TestFragmentsThatReuseAnID(t *testing.T) {
	for _, f := range families {
		t.Run(f.name, func(t *testing.T) {
			r, flows := newRig(t, setup{services: pool(f, "udp", "", 1, 1, 1, 1)}), manyFlows(f.udp().sized(f.header+120), 20)
			for i, want := range r.place(flows) {
				flows[i].id = 7
				pieces := flows[i].fragments(40)
				out := r.send(pieces[2], pieces[0], pieces[1])
				r.wantCount(out, 3)
				for _, o := range out {
					if o.neighbour() != want {
						t.Fatalf("a fragment of flow %d went to %d, want %d", i, o.neighbour(), want)
					}
				}
			}
		})
	}
}

func TestDuplicateFragmentDoesNotEndItsDatagram(t *testing.T) {
	eachFamily(t, config.DSR, setup{}, func(_ *testing.T, r *rig, p path) {
		pieces := p.inner.udp().sized(p.inner.header + 160).fragments(40)
		in := [][]byte{pieces[0], pieces[1], pieces[1], pieces[3], pieces[2]}
		r.wantOutputs(p, r.send(in...), in)
	})
}

func TestOneFragmentReleasesMoreThanABurst(t *testing.T) {
	eachFamily(t, config.GUE, setup{}, func(_ *testing.T, r *rig, p path) {
		pieces := p.inner.udp().sized(p.inner.header + 129*8).fragments(8)
		r.wantCount(r.send(pieces[1:]...), 0)
		r.wantOutputs(p, r.send(pieces[0]), pieces)
	})
}

func TestFragmentsAreBoundedInTime(t *testing.T) {
	eachFamily(t, config.DSR, setup{}, func(_ *testing.T, r *rig, p path) {
		pieces := p.inner.udp().fragments(16)
		r.send(pieces[1])
		r.wait(1900 * time.Millisecond)
		r.wantCount(r.send(pieces[0]), 2)
		r.wait(1900 * time.Millisecond)
		r.wantCount(r.send(pieces[2]), 1)

		r.wait(200 * time.Millisecond) // the first fragment is forgotten
		r.wantCount(r.send(pieces[2]), 0)
		r.wantDrops(nil)
		r.wantDropped(r.wait(2100*time.Millisecond), "fragment_timeout")
	})
}

func TestFragmentsAreBoundedInMemory(t *testing.T) {
	eachFamily(t, config.DSR, setup{}, func(t *testing.T, r *rig, p path) {
		var firsts, orphans [][]byte
		in := p.inner.udp()
		for in.id = 100; in.id < 5100; in.id++ {
			firsts = append(firsts, in.fragments(32)[0])
		}
		for ; len(orphans) < 500; in.id++ {
			orphans = append(orphans, in.fragments(32)[1])
		}
		r.wantCount(r.send(slices.Concat(firsts, orphans)...), len(firsts))
		if n := r.pool.InUse(); n != 128 {
			t.Errorf("%d fragments wait", n)
		}
		r.wantDrops(counts{"fragment_timeout": 500 - 128})
		pieces := p.inner.udp().fragments(32)
		r.wantOutputs(p, r.send(pieces[1], pieces[0]), pieces)
	})
}

func TestFragmentsOfOtherDatagramsStayApart(t *testing.T) {
	eachFamily(t, config.DSR, setup{traits: nic.Traits{Kernel: nic.SharedKernel}}, func(t *testing.T, r *rig, p path) {
		in := p.inner.udp()
		otherID, otherClient, forHost := in, in, in.toPort(53)
		otherID.id++
		otherClient.src, forHost.dst = at(p.inner.router, 40000), at(p.inner.own, 53)
		r.wantCount(r.send(in.fragments(32)[0], otherID.fragments(32)[1], otherClient.fragments(32)[1], forHost.fragments(32)[1]), 1)
		if got := r.plane.Status().Packets.ToKernel; got != 1 {
			t.Errorf("the kernel has %d fragments, want its own at once", got)
		}
		in.id = 99
		r.wantCount(r.send(in.toPort(81).fragments(16)...), 0)
		r.wantDrops(counts{"no_service": 3})
	})
}

func TestRareIPv6Headers(t *testing.T) {
	p, in := path{config.IPIP, ipv6, ipv6}, ipv6.udp()
	r, h, udp := newRig(t, setup{services: p.services()}), in.header(), in.transport()
	h.protocol = 51
	authenticated := h.around(slices.Concat([]byte{17, 4, 23: 0}, udp))
	h.protocol = 44
	atomic := h.around(slices.Concat(fragmentHeader(17, 0, 1), udp))
	// Destination options lie between the fragment header and the ports.
	first := h.around(slices.Concat(fragmentHeader(60, 1, 2), []byte{17, 0, 1, 4, 7: 0}, udp[:16]))
	later := h.around(slices.Concat(fragmentHeader(60, 24, 2), udp[16:]))
	r.wantOutputs(p, r.send(authenticated, atomic, later, first), [][]byte{authenticated, atomic, first, later})
}
