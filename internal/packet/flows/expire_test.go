package flows

import "testing"

func TestExpiry(t *testing.T) {
	for _, c := range []struct {
		name    string
		key     Key
		backend uint32
		events  []Event
		timeout Millis
	}{
		{"tcp", tcp(0), 1, []Event{syn, data}, tcpTimeout},
		{"tcp half-open", tcp(0), 1, []Event{syn}, shortTimeout},
		{"tcp midStream", tcp(0), 1, []Event{data}, tcpTimeout},
		{"tcp closed", tcp(0), 1, []Event{syn, data, fin}, shortTimeout},
		{"udp", udp(0), 9, []Event{data, data}, udpTimeout},
		{"udp one packet", udp(0), 9, []Event{data}, udpTimeout},
	} {
		t.Run(c.name, func(t *testing.T) {
			// The clock wraps, and changes sign, before promotion and before expiry.
			for _, start := range []Millis{0, ^Millis(500), ^Millis(5000), 1<<31 - 500, 1<<31 - 5000} {
				r := newRig(t, 1000, 64, 1)
				r.now = start
				r.wait(1)
				for _, event := range c.events {
					r.expect(c.key, event, c.backend, c.backend)
				}
				r.wait(c.timeout)
				r.expect(c.key, Related, c.backend+1, c.backend)
				r.wait(c.timeout)
				r.expectSizes(0, 0)
				r.wait(2 * tcpTimeout) // by now the trace of a close has gone too
				r.expect(c.key, data, c.backend+1, c.backend+1)
			}
		})
	}
}

func TestFlowThatSendsJustInTimeNeverExpires(t *testing.T) {
	r := newRig(t, 1000, 1024, 1)
	r.open(udp(0), 9)
	for range 200 { // the packets drift through every phase of the periods
		r.wait(udpTimeout - 1)
		r.expect(udp(0), data, 10, 9)
	}
}

func TestIdleFlowsExpireAmongBusyOnes(t *testing.T) {
	const busy, idle = 45_000, 5_000
	r := newRig(t, busy+idle, 4*busy, 1)
	r.flood(udp, 0, busy+idle, data, 9)
	r.flood(udp, 0, busy+idle, data, 9)
	r.wait(2 * promotion)
	r.flood(udp, 0, busy+idle, data, 10)
	r.expectSizes(0, busy+idle)
	for i := range 9 {
		r.wait(udpTimeout / 3)
		if i < 3 {
			r.expectSizes(0, busy+idle)
		}
		r.flood(udp, 0, busy, data, 10)
	}
	got := r.Totals()
	t.Logf("%d of %d idle flows expired within three timeouts", got.Expired, idle)
	if got.HRW != busy+idle || got.Expired < idle*99/100 || got.Established+got.Expired != busy+idle {
		t.Errorf("totals are %+v", got)
	}
}

// The EFD table answers for an overdue flow until the sweep reaches it, and must then stand by that.
func TestFlowThatResumesDuringSweepStays(t *testing.T) {
	r := newRig(t, 1000, 1024, 1)
	r.open(udp(0), 9)
	r.wait(promotion)
	r.age(2 * udpTimeout)
	r.work() // ends the period, and waits for the tracker
	r.age(1)
	r.expect(udp(0), data, 10, 9)
	r.wait(udpTimeout - 1)
	r.expect(udp(0), data, 10, 9)
}

func TestSweepWaitsForEveryLcore(t *testing.T) {
	r := newRig(t, 1000, 1024, 2)
	r.open(udp(0), 9)
	r.wait(promotion)
	for range 10 {
		r.now += udpTimeout / 2
		r.Tracker(0).Age(r.now, passTime)
		r.work()
		choose(r.Tracker(1), &r.burst, []packet{{udp(0), data, 10}})
	}
	r.wait(udpTimeout - 1)
	r.expect(udp(0), data, 10, 9)
}

// A lookup of a deleted key must not give its old value, or the flow would be served but not stored.
func TestExpiredFlowsAreNewAgain(t *testing.T) {
	const n = 4000
	r := newRig(t, n, 8*n, 1)
	r.flood(udp, 0, n, data, 9)
	r.flood(udp, 0, n, data, 9)
	for range 6 {
		r.wait(udpTimeout / 2)
		r.flood(udp, 0, n/2, data, 10)
	}
	r.expectSizes(0, n/2)
	for i := n / 2; i < n; i++ {
		r.expect(udp(i), data, 10, 10)
	}
}

func TestPacketBetweenStoreAndAnswerCounts(t *testing.T) {
	r := newRig(t, 1000, 1024, 1)
	r.open(udp(0), 9)
	r.requestAll()
	r.work()
	r.now += udpTimeout * 9 / 10
	r.Tracker(0).now = r.now // as if it were behind with the answers
	r.expect(udp(0), data, 10, 9)
	r.wait(udpTimeout - 1)
	r.expect(udp(0), data, 10, 9)
}
