package dataplane_test

import (
	"slices"
	"testing"
	"time"

	"github.com/weir-lb/weir/internal/packet/nic"
)

func TestEveryPathForwards(t *testing.T) {
	eachPath(t, setup{}, func(t *testing.T, r *rig, p path) {
		for i, in := range p.inner.both() {
			var packets, size uint64
			for _, in.class = range []uint8{0, 0xb8, 0x01, 0x02, 0xff} {
				for _, n := range []int{0, 1, 18, 31, 64, 999} {
					in.payload = pattern(n)
					r.wantForwarded(p, in)
					packets, size = packets+1, size+uint64(len(in.ip()))
				}
			}
			if b := r.plane.Status().Services[i].Backends[0]; b.Packets != packets || b.Bytes != size {
				t.Errorf("the backend has %d packets and %d bytes, want %d and %d", b.Packets, b.Bytes, packets, size)
			}
			in.extended = true
			r.wantForwarded(p, in)
		}
		r.wantDrops(nil)
	})
}

func TestLinkPaddingStaysOutOfTunnels(t *testing.T) {
	eachPath(t, setup{}, func(t *testing.T, r *rig, p path) {
		in, padding := p.inner.udp(), make([]byte, 18)
		in.payload = nil
		want := p.delivered(in).ip()
		if !p.isTunnel() {
			want = append(want, padding...)
		}
		r.wantOutput(p, r.only(r.sendFrames(slices.Concat(inbound(0, in.ip()), padding))), want)
	})
}

func TestEachTableGivesTheSameFrame(t *testing.T) {
	eachPath(t, setup{}, func(t *testing.T, r *rig, p path) {
		for _, in := range p.inner.both() {
			first := r.only(r.send(in.ip()))
			wantFrame(t, r.only(r.send(in.ip())), first)
			r.wait(3 * time.Second)
			wantFrame(t, r.only(r.send(in.ip())), first)
		}
		if got := r.plane.Status().Lookups; got.HRW != 2 || got.Recent != 2 || got.EFD != 2 {
			t.Errorf("lookups are %+v, want two of each", got)
		}
	})
}

func TestNoPacketAllocates(t *testing.T) {
	for name, traits := range map[string]nic.Traits{"tap": {Kernel: nic.TapKernel}, "veth": {Kernel: nic.SharedKernel, PeerOffloads: true}} {
		t.Run(name, func(t *testing.T) {
			r, frames := newRig(t, setup{services: everyService(), traits: traits, mbufSize: 4096}), sampleFrames()
			r.ports[0].Sent = func(*nic.Mbuf) { r.sent++ }
			burst := make([]*nic.Mbuf, 0, nic.Burst)
			pass := func() {
				for first := 0; first < len(frames); first += nic.Burst {
					r.ports[0].Waiting = burst
					for _, frame := range frames[first:min(first+nic.Burst, len(frames))] {
						r.load(0, frame)
					}
					r.plane.Step(r.now, r.queues)
				}
			}
			// AllocsPerRun warms up with one call. The flows of that call are new, so skip it.
			warm := false
			measured := func() {
				if warm = !warm; !warm {
					pass()
				}
			}
			for _, stage := range []string{"new", "recent", "established"} {
				if n := testing.AllocsPerRun(1, measured); n != 0 {
					t.Errorf("%d frames of %s flows took %v allocations", len(frames), stage, n)
				}
				if stage == "recent" {
					r.wait(3 * time.Second)
				}
			}
			if got := r.plane.Status().Lookups; got.HRW == 0 || got.Recent == 0 || got.EFD == 0 {
				t.Errorf("a table was left out: %+v", got)
			}
		})
	}
}
