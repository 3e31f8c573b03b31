package flows

import "testing"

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
			if got := r.Totals(); got.Established != rounds || got.Untracked != 0 || got.Evicted+got.RecentCapacity < rounds*each {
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

func TestEvictionOrder(t *testing.T) {
	r := newRig(t, 1000, ways, 1)
	r.expect(tcp(0), data, 1, 1) // midStream
	r.expect(tcp(1), syn, 1, 1)
	for i := 2; i <= ways; i++ {
		r.open(tcp(i), 1)
	}
	r.expect(tcp(1), Related, 2, 2)
	r.expect(tcp(0), Related, 2, 1)
	r.open(tcp(100), 1)
	r.expect(tcp(0), Related, 2, 2)
}

// jam fills a recent table of one bucket with flows that cannot be evicted.
func (r *rig) jam() {
	for i := range ways {
		r.open(tcp(1000+i), 7)
	}
}

func TestFullRecentTable(t *testing.T) {
	r := newRig(t, 1000, ways, 1)
	r.jam()
	r.expect(tcp(0), syn, 2, 2)
	r.expect(tcp(0), data, 3, 3)
	if got := r.Totals(); got.Untracked != 2 || got.Evicted != 0 {
		t.Errorf("totals are %+v", got)
	}
	r.wait(1) // a crowded bucket does not wait for its flows to age
	r.expect(tcp(0), data, 4, 4)
	r.expect(tcp(0), data, 5, 4)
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
	r.expect(tcp(0), syn, 2, 1)
	r.wait(shortTimeout / 2)
	r.expect(tcp(0), data, 2, 1)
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
	r.expectSizes(n-capacity, capacity)
	if got := r.Totals(); got.FailedInserts < n-capacity || got.Promoted != capacity {
		t.Errorf("totals are %+v", got)
	}
	r.toggleDown(9) // a full table still takes changes
	r.flood(udp, 0, n, data, 10)
	r.toggleDown(9)
	r.wait(promotion)
	r.expectSizes(n-capacity, capacity)
	for i := range n {
		r.expect(udp(i), data, 11, 10)
	}
	for range 8 { // the rest expire, and make room
		r.wait(udpTimeout / 2)
		for i := range capacity {
			r.expect(udp(i), data, 11, 10)
		}
	}
	r.expectSizes(0, capacity)
}
