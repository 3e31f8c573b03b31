package flows

import (
	"slices"
	"testing"
)

func TestPromotion(t *testing.T) {
	r := newRig(t, 1000, 1024, 2)
	r.open(tcp(0), 1)
	r.open(udp(0), 9)
	r.expect(tcp(1), syn, 2, 2)
	r.expect(tcp(1), syn, 3, 2) // a repeated SYN confirms nothing
	r.expect(tcp(2), data, 2, 2)
	r.expect(udp(1), data, 9, 9)
	r.wait(passTime)
	r.expectSizes(5, 0)
	r.requestAll()
	r.expectSizes(5, 0)
	r.work()
	r.expectSizes(5, 4)
	r.wait(promotion)
	r.expectSizes(1, 4)
	got := choose(r.Tracker(1), &r.burst, []packet{{tcp(0), data, 5}, {udp(0), data, 12}})
	if !slices.Equal(got, []uint32{1, 9}) {
		t.Errorf("another lcore chose %v", got)
	}
	if got := r.Totals(); got.Counts != (Counts{Recent: 3, EFD: 2, HRW: 5, Size: 1}) || got.Promoted != 4 {
		t.Errorf("totals are %+v", got)
	}
}

func TestSynOnOpenFlowChangesNothing(t *testing.T) {
	inEachTable(t, func(r *rig, key Key) {
		r.expect(key, syn, 2, 1)
		r.wait(2 * shortTimeout)
		r.expect(key, data, 2, 1)
	})
}

func TestPortReuse(t *testing.T) {
	for _, end := range []Event{fin, rst} {
		for _, pause := range []Millis{0, 2 * promotion} {
			inEachTable(t, func(r *rig, key Key) {
				r.expect(key, end, 2, 1)
				r.wait(pause)
				r.expect(key, data, 2, 1)
				r.expect(key, syn|second, 3, 3)
				r.expect(key, syn|second, 4, 3)
				r.expect(key, data|second, 4, 3)
				r.wait(2 * shortTimeout) // the new flow has the long timeout
				r.expectSizes(0, 1)
				r.expect(key, data, 4, 3)
			})
		}
	}
}

// A backend that was out of service may still hold a connection that has ended elsewhere. It answers a new SYN on
// that port with an ACK, and lets go only when the client's RST reaches it.
func TestResetReachesTheBackendThatRefusedAReusedPort(t *testing.T) {
	for _, age := range []Millis{1, promotion} {
		for _, last := range []Event{data, fin, rst} {
			r := newRig(t, 1000, 1024, 1)
			r.open(tcp(0), 1)
			r.expect(tcp(0), last, 2, 1)
			r.wait(age)
			r.expect(tcp(0), syn|second, 2, 2)
			if last == data { // this RST may be the old connection's own
				r.expect(tcp(0), rst, 3, 1)
				r.expect(tcp(0), syn|second, 3, 2)
			}
			r.expect(tcp(0), rst, 3, 2)
			r.expect(tcp(0), syn|second, 3, 2)
			r.expect(tcp(0), data|second, 3, 2)
		}
	}
}

func TestPortReuseWithinOneBurst(t *testing.T) {
	inEachTable(t, func(r *rig, k Key) {
		got := r.send(packet{k, data, 2}, packet{k, fin, 2}, packet{k, data, 2}, packet{k, syn | second, 3}, packet{k, second, 4},
			packet{k, rst | second, 4}, packet{k, syn | third, 5}, packet{k, third, 6})
		if want := []uint32{1, 1, 1, 3, 3, 3, 5, 5}; !slices.Equal(got, want) {
			r.t.Errorf("got %v, want %v", got, want)
		}
	})
}

func TestHalfClosedFlowLivesWhileItSends(t *testing.T) {
	inEachTable(t, func(r *rig, key Key) {
		r.expect(key, fin, 2, 1)
		for range 4 {
			r.wait(shortTimeout - 1)
			r.expect(key, data, 2, 1)
		}
		r.wait(shortTimeout + 3*QuietTime)
		r.expectSizes(0, 0)
	})
}

func TestRelatedPacketsStartAndProlongNothing(t *testing.T) {
	inEachTable(t, func(r *rig, key Key) {
		r.expect(tcp(1), Related, 2, 2)
		r.expect(tcp(1), Related, 3, 3)
		r.expect(key, Related, 2, 1)
		for range 8 {
			r.wait(tcpTimeout / 4)
			r.send(packet{key, Related, 2})
		}
		r.expectSizes(0, 0)
	})
}

func TestFlowsLeaveDownBackendForGood(t *testing.T) {
	inEachTable(t, func(r *rig, key Key) {
		r.toggleDown(1)
		r.expect(key, data, None, None)
		r.expect(key, data, 2, 2)
		r.toggleDown(1)
		for range 20 {
			r.expect(key, data, 1, 2)
			r.wait(passTime / 2)
		}
		r.expectSizes(0, 1)
		r.expectCensus(0, 0, 1)
	})
}

func TestFlowSilentThroughOutageStays(t *testing.T) {
	inEachTable(t, func(r *rig, key Key) {
		r.toggleDown(1)
		r.expect(key, Related, 2, 2)
		r.wait(promotion)
		r.toggleDown(1)
		r.expect(key, data, 2, 1)
	})
}

func TestRemovedBackendIsPurgedBeforeItsIDIsReused(t *testing.T) {
	inEachTable(t, func(r *rig, key Key) {
		version := r.remove(1)
		for began := r.now; r.Purged() < version; r.wait(10) {
			if r.now-began > promotion {
				r.t.Fatal("never purged")
			}
		}
		r.expectSizes(0, 0)
		r.change(func(rules *Rules) { rules.Owners[1] = tcpService })
		r.expect(key, data, 2, 2)
	})
}

func TestFirstLcoreToStoreDecides(t *testing.T) {
	for _, otherIsDown := range []bool{false, true} {
		r := newRig(t, 1000, 1024, 2)
		r.open(udp(0), 9)
		choose(r.Tracker(1), &r.burst, []packet{{udp(0), data, 10}})
		r.wait(promotion)
		choose(r.Tracker(1), &r.burst, []packet{{udp(0), data, 10}})
		if otherIsDown {
			r.toggleDown(10)
		}
		r.wait(promotion)
		r.expectSizes(0, 1)
		r.expect(udp(0), data, 11, 9)
	}
}

func (r *rig) expectCensus(want ...uint32) {
	r.t.Helper()
	if got := r.census(len(want)); !slices.Equal(got, want) {
		r.t.Fatalf("at %d ms, the census is %v, want %v", r.now, got, want)
	}
}

func TestCensus(t *testing.T) {
	inEachTable(t, func(r *rig, key Key) {
		if got := r.census(2)[1]; got != 1 && got != 2 {
			r.t.Fatalf("one flow counts as %d", got)
		}
		r.open(udp(0), 9) // beyond the ids asked for
		r.expect(tcp(1), syn, 0, 0)
		r.wait(promotion)
		r.expectCensus(1, 1)
		r.wait(QuietTime)
		r.expectCensus(0, 1)
		r.expect(key, fin, 2, 1)
		for range 10 {
			r.expectCensus(0, 1)
			r.wait(QuietTime / 3)
			r.expect(key, data, 2, 1)
		}
		r.wait(3 * QuietTime)
		r.expectCensus(0, 0)
		r.expect(key, data, 2, 1)
		r.wait(QuietTime - 100)
		r.expectCensus(0, 1)
	})
}

func TestCensusSeesReusedPortThatClosesAtOnce(t *testing.T) {
	r := newRig(t, 1000, 1024, 1)
	r.open(tcp(0), 0)
	r.wait(promotion)
	r.expect(tcp(0), fin, 2, 0)
	r.expectCensus(1, 0)
	r.open(tcp(0), 1)
	r.expect(tcp(0), fin, 2, 1)
	if got := r.census(2)[1]; got != 1 {
		t.Errorf("the new flow counts as %d", got)
	}
}

func TestUnansweredRequestHoldsBackPurge(t *testing.T) {
	r := newRig(t, 1000, 1024, 1)
	r.open(tcp(0), 1)
	r.requestAll()
	version := r.remove(1)
	r.expire(r.now) // the writer sweeps, and has yet to see the request
	r.requestAll()
	if r.Purged() >= version {
		t.Error("purged while a request names the backend")
	}
}
