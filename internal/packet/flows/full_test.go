package flows

import (
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/weir-lb/weir/internal/packet/simd/simdtest"
)

func TestFloodEvictsNoConfirmedFlow(t *testing.T) {
	for name, c := range map[string]struct {
		flow  func(int) Key
		event Event
		pick  uint32
	}{"syn": {tcp, syn, 2}, "ack": {tcp, data, 2}, "rst": {tcp, rst, 2}, "udp": {udp, data, 9}} {
		t.Run(name, func(t *testing.T) {
			const rounds, each = 30, 4000
			r := newRig(t, 1000, 1024, 1)
			for i := range rounds {
				r.open(tcp(i), 1)
				r.flood(c.flow, (i+1)*each, each, c.event, c.pick)
				r.wait(100)
			}
			r.wait(promotion)
			for i := range rounds {
				r.expect(tcp(i), data, 3, 1)
			}
			if got := r.Totals(); r.survey().Services[tcpService].Stored[KindSilent] != rounds || got.Evicted+got.Untracked+got.FailedInserts < rounds*each/2 {
				t.Errorf("totals are %+v", got)
			}
		})
	}
}

// A client may send its request and FIN at once, and then wait long for the answer.
func TestSynFloodSparesQuietHalfClosedFlow(t *testing.T) {
	r := newRig(t, 1000, 1024, 1)
	r.open(tcp(0), 1)
	r.expect(tcp(0), fin, 2, 1)
	r.flood(tcp, 1, 10_000, syn, 2)
	r.wait(shortTimeout - 1)
	r.expect(tcp(0), data, 2, 1)
}

// jam fills a recent table of one bucket with flows that cannot be evicted.
func (r *rig) jam() {
	for i := range ways {
		r.talk(tcp(1000+i), 7)
	}
}

func TestFullRecentTable(t *testing.T) {
	r := newRig(t, 1000, ways, 1)
	r.jam()
	r.expect(tcp(0), syn, 2, 2)
	r.expect(tcp(0), syn, 3, 2)
	r.expect(tcp(0), data, 3, 2)
	r.expect(udp(0), data, 9, 9)
	r.expect(udp(0), data, 10, 9)
	if got := r.Totals(); got.Untracked != 3 || got.Recovered != 3 || got.Size != ways {
		t.Errorf("totals are %+v", got)
	}
	r.expectCensus(0, 0, 1)
	r.wait(1) // a crowded bucket does not wait for its flows to age
	r.expect(tcp(0), data, 4, 2)
	r.expectCensus(0, 0, 1)
	for i := range ways {
		r.expect(tcp(1000+i), data, 5, 7)
	}
}

func TestPortReuseWithFullRecentTable(t *testing.T) {
	r := newRig(t, 1000, ways, 1)
	r.open(tcp(0), 1)
	r.wait(promotion)
	r.expect(tcp(0), fin, 2, 1)
	r.wait(shortTimeout - 1)
	r.jam()
	r.expect(tcp(0), syn|second, 2, 1)
	r.wait(shortTimeout / 2)
	r.expect(tcp(0), data|second, 2, 1)
}

func TestMassMoveOrCloseLeavesRoomForNewFlows(t *testing.T) {
	const n = 5000
	for _, event := range []Event{data, fin} {
		r := newRig(t, 2*n, 1024, 1)
		for i := range n {
			r.open(tcp(i), 1)
			r.wait(1)
		}
		r.wait(promotion)
		if event == data {
			r.toggleDown(1)
		}
		for i := 0; i < n; i += 20 {
			r.flood(tcp, i, 20, event, 2)
			r.open(tcp(n+i), 3)
			r.wait(1)
		}
		if got := r.Totals().Untracked; got != 0 {
			t.Errorf("event %#x: %d packets went untracked", event, got)
		}
	}
}

func TestFullEstablishedTable(t *testing.T) {
	const capacity, n = 100, 300
	r := newRig(t, capacity, 4096, 1)
	for i := range n {
		r.open(udp(i), 9)
	}
	r.wait(3 * promotion)
	r.expectSizes(0, capacity)
	if got := r.survey(); got.Flows[9] != n || got.Services[udpService].Overflow != n-capacity {
		t.Errorf("the backend has %d flows, and its service %+v", got.Flows[9], got.Services[udpService])
	}
	r.toggleDown(9) // a full table still takes changes
	r.flood(udp, 0, n, data, 10)
	r.toggleDown(9)
	r.wait(promotion)
	r.expectSizes(0, capacity)
	for i := range n {
		r.expect(udp(i), data, 11, 10)
	}
	for range 8 { // the rest expire, and make room
		r.wait(udpTimeout / 2)
		for i := range capacity {
			r.expect(udp(i), data, 11, 10)
		}
	}
	r.wait(promotion)
	r.expectSizes(0, capacity)
	r.expectCensus(0, 0, 0, 0, 0, 0, 0, 0, 0, 0, capacity)
}

// The assembly for floods must leave the tables as the portable code does.
func TestFloodIsTheSameAtEachSIMDLevel(t *testing.T) {
	var want *rig
	var wantBackends []uint32
	simdtest.Each(t, func(each *testing.T) {
		r, dice := newRig(t, 100, 8*ways, 1), rand.New(rand.NewPCG(1, 2))
		var backends []uint32
		for round := range 300 {
			packets := make([]packet, 1+dice.IntN(BurstSize))
			for i := range packets {
				// A quarter of the flows of each round were in the one before too.
				n := (round*3+dice.IntN(4))*BurstSize + i
				packets[i] = packet{tcp(n), []Event{fin, data, syn, syn, syn, syn, syn, syn}[dice.IntN(8)], []uint32{None, 1, 2, 3, 4, 5}[dice.IntN(6)]}
			}
			backends = append(backends, r.send(packets...)...)
			r.wait(1)
		}
		if want == nil {
			want, wantBackends = r, backends
		}
		got := r.Totals()
		if got != want.Totals() || got.Recovered == 0 || !slices.Equal(backends, wantBackends) ||
			!slices.Equal(r.Tracker(0).overflow.lines, want.Tracker(0).overflow.lines) || r.survey().Services[tcpService] != want.survey().Services[tcpService] {
			each.Errorf("the tables differ; the totals are %+v, and were %+v", got, want.Totals())
		}
	})
}
