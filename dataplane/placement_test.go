package dataplane_test

import (
	"fmt"
	"math"
	"math/rand/v2"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"
)

// pool is a dsr service on port 80 whose backend i is named bi.
func pool(f *family, protocol, keys string, weights ...float64) string {
	var list string
	for i, w := range weights {
		list += fmt.Sprintf("{name: b%d, address: %q, weight: %v},", i, f.backend(i), w)
	}
	return fmt.Sprintf("- {name: s, vip: %q, port: 80, protocol: %s, %s backends: [%s]}\n", f.vip, protocol, keys, list)
}

func at(a netip.Addr, port uint16) netip.AddrPort { return netip.AddrPortFrom(a, port) }

// neighbour is where a frame went, as an index of family.backend.
func (o output) neighbour() int { return int(o.frame[5]) - int(macOf(ipv4.backend(0))[5]) }

// place sends a packet of each flow and tells its neighbour.
func (r *rig) place(flows []packet) []int {
	r.t.Helper()
	return r.placeIP(ips(flows))
}

func (r *rig) placeIP(packets [][]byte) (picks []int) {
	r.t.Helper()
	out := r.send(packets...)
	r.wantCount(out, len(packets))
	for _, o := range out {
		picks = append(picks, o.neighbour())
	}
	return picks
}

func wantPicks(t *testing.T, got, want []int) {
	t.Helper()
	if !slices.Equal(got, want) {
		t.Fatalf("the packets went to\n%v, want\n%v", got, want)
	}
}

// wantShares allows four standard deviations.
func wantShares(t *testing.T, picks []int, shares ...float64) {
	t.Helper()
	got, n := map[int]float64{}, float64(len(picks))
	for _, pick := range picks {
		got[pick]++
	}
	for i, share := range shares {
		if math.Abs(got[i]-n*share) > 4*math.Sqrt(n*share*(1-share)) {
			t.Errorf("neighbour %d has %v of %v flows, want a share of %v", i, got[i], n, share)
		}
	}
}

// wantMovesOnly checks that whatever moved went from or to one neighbour.
func wantMovesOnly(t *testing.T, before, after []int, changed int) {
	t.Helper()
	for i := range before {
		if before[i] != after[i] && before[i] != changed && after[i] != changed {
			t.Fatalf("flow %d moved from %d to %d, though only %d changed", i, before[i], after[i], changed)
		}
	}
}

func TestLiveFlowsStay(t *testing.T) {
	for _, f := range families {
		for protocol, in := range map[string]packet{"tcp": f.tcp(), "udp": f.udp()} {
			t.Run(f.name+"/"+protocol, func(t *testing.T) {
				r, all := newRig(t, setup{services: pool(f, protocol, "", 1, 1, 2)}), ips(manyFlows(in, 1000))
				old, fresh := all[:500], all[500:]
				first := r.placeIP(old)
				wantShares(t, first, 0.25, 0.25, 0.5)
				r.reload(pool(f, protocol, "", 0, 3, 1))
				wantPicks(t, r.placeIP(old), first)
				r.wait(3 * time.Second)
				wantPicks(t, r.placeIP(old), first)
				wantShares(t, r.placeIP(fresh), 0, 0.75, 0.25)
				if got := r.plane.Status().Lookups.EFD; got != 500 {
					t.Errorf("the EFD table answered %d times", got)
				}
				r.reload(pool(f, protocol, "", 0, 3))
				after := r.placeIP(old)
				if wantMovesOnly(t, first, after, 2); slices.Contains(after, 2) {
					t.Error("a removed backend has flows")
				}
			})
		}
	}
}

func TestOnlyAClosedTupleStartsAnew(t *testing.T) {
	for _, f := range families {
		for _, extended := range []bool{false, true} {
			r, ack := newRig(t, setup{services: pool(f, "tcp", "", 1, 0)}), f.tcp()
			ack.extended = extended
			syn, fin := ack, ack
			syn.syn, fin.fin = true, true
			r.place([]packet{syn, ack})
			r.reload(pool(f, "tcp", "", 0, 1))
			wantPicks(t, r.place([]packet{syn, ack, fin, ack, syn, ack}), []int{0, 0, 0, 0, 1, 1})
		}
	}
}

func TestPortRanges(t *testing.T) {
	ranges := [][2]int{{1, 1}, {2, 254}, {255, 256}, {258, 1279}, {1280, 2047}, {2049, 2049}, {8000, 8100}, {8101, 40000}, {65280, 65535}}
	services := "- {name: any, vip: 198.51.100.1, port: any, protocol: udp, backends: [{address: 192.0.2.50}]}\n"
	var ports []int
	for i, span := range ranges {
		services += fmt.Sprintf("- {name: s%d, vip: 198.51.100.1, port: %d-%d, backends: [{address: %v}]}\n", i, span[0], span[1], ipv4.backend(i))
		ports = append(ports, span[0]-1, span[0], (span[0]+span[1])/2, span[1], (span[1]+1)%65536)
	}
	r := newRig(t, setup{services: services})
	for _, port := range ports {
		wantPicks(t, r.place([]packet{ipv4.udp().toPort(port)}), []int{50 - 11})
		in := ipv4.tcp().toPort(port)
		if i := slices.IndexFunc(ranges, func(span [2]int) bool { return span[0] <= port && port <= span[1] }); i >= 0 {
			wantPicks(t, r.place([]packet{in}), []int{i})
		} else {
			r.wantDropped(r.send(in.ip()), "no_service")
		}
	}
}

func TestManyVIPs(t *testing.T) {
	var services strings.Builder
	var flows []packet
	var want []int
	for i := range 200 {
		for _, f := range families {
			in := f.packet(i%2 == 1)
			in.dst = at(withLastByte(f.vip, 1+i/2), 80)
			flows, want = append(flows, in), append(want, i)
			fmt.Fprintf(&services, "- {name: %s-%d, vip: %q, port: 80, protocol: %v, backends: [{address: %q}]}\n",
				f.name, i, in.dst.Addr(), in.header().protocol, f.backend(i))
		}
	}
	wantPicks(t, newRig(t, setup{services: services.String()}).place(flows), want)
}

func TestSourceAffinity(t *testing.T) {
	for _, f := range families {
		r := newRig(t, setup{services: pool(f, "tcp", "affinity: source,", 1, 1, 2)})
		clients := func(port uint16) (flows []packet) {
			for i := range 250 {
				flows = append(flows, packet{src: at(withLastByte(f.client, i), port), dst: at(f.vip, 80)})
			}
			return flows
		}
		first := r.place(clients(1000))
		wantShares(t, first, 0.25, 0.25, 0.5)
		wantPicks(t, r.place(clients(2001)), first)
	}
}

func TestPins(t *testing.T) {
	for _, f := range families {
		t.Run(f.name, func(t *testing.T) {
			bits := f.client.BitLen()
			pins := fmt.Sprintf("pins: [{source: %q, backend: b1}, {source: %q, backend: b2}],", netip.PrefixFrom(f.client, bits-4).Masked(), f.client)
			const tiny = 1e-9
			r, port := newRig(t, setup{services: pool(f, "tcp", "", 1, tiny, tiny)}), uint16(1000)
			// The clients are outside the pins, in the wide one, and in both.
			fresh := func() (flows []packet) {
				port++
				for _, last := range []int{16, 15, 7} {
					flows = append(flows, packet{src: at(withLastByte(f.client, last), port), dst: at(f.vip, 80)})
				}
				return flows
			}
			before := fresh()
			r.place(before)
			r.reload(pool(f, "tcp", pins, 1, tiny, tiny))
			pinned := fresh()
			wantPicks(t, r.place(slices.Concat(before, pinned)), []int{0, 0, 0, 0, 1, 2})
			r.reload(pool(f, "tcp", pins, 1, tiny, 0))
			wantPicks(t, r.place(slices.Concat(pinned, fresh())), []int{0, 1, 2, 0, 1, 1})
			r.reload(pool(f, "tcp", pins, 1, 0, 0))
			wantPicks(t, r.place(fresh()), []int{0, 0, 0})
		})
	}
}

// Fast-path packets, slow-path packets and drops share bursts, and take different ways through the stages.
func TestMixedBurstsKeepOrder(t *testing.T) {
	services := strings.ReplaceAll(everyService(), "l2", "none")
	for _, live := range []bool{false, true} {
		r, random, paths := newRig(t, setup{services: services, mbufs: 1200}), rand.New(rand.NewPCG(3, 4)), allPaths()
		const n = 1000
		want := map[int][]packet{} // by the flow's path, or behind those for the replies of nat
		for i := range n {
			flow := random.IntN(len(paths))
			p := paths[flow]
			in := p.inner.tcp().toPort(80 + flow)
			in.extended, in.seq, in.payload = random.IntN(3) == 0, uint32(i), []byte{byte(flow)}
			out := p.delivered(in)
			if in.dst != out.dst && random.IntN(2) == 0 {
				flow += len(paths)
				in.payload[0] = byte(flow)
				in, out = out.reply(), in.reply()
			}
			want[flow] = append(want[flow], out)
			if r.load(0, inbound(0, in.ip())); i%10 == 0 {
				r.load(0, inbound(0, in.ip())[:30])
			}
		}
		var out []output
		if live {
			out = r.runLcore(n, func(o output) bool { return o.frame[0]&1 == 0 }) // fullnat also announces its sources
		} else {
			out = r.wait(0)
		}
		r.wantCount(out, n)
		for _, o := range out {
			flow := int(o.frame[len(o.frame)-1])
			if next := want[flow][0].ip(); flow < len(paths) {
				r.wantOutput(paths[flow], o.frame, next)
			} else {
				r.wantRouted(paths[flow-len(paths)].inner, []output{o}, next)
			}
			want[flow] = want[flow][1:]
		}
	}
}
