package traffic

import (
	"fmt"
	"testing"
	"time"
)

func twoACKs(f *flow) {
	f.ack()
	f.ack()
}

// drainUnder opens connections, drains a backend, and checks both those and the ones that follow.
func drainUnder(s *site) {
	s.t.Helper()
	before := s.crowd(web, 12_800, 5*second, (*flow).request)
	s.run(10 * second)
	s.drain()
	after := s.crowd(web, 12_800, 2*second, (*flow).request)
	s.run(5 * second)
	before.each((*flow).data)
	after.each((*flow).data)
	before.wantIntact("before the drain")
	after.wantIntact("after the drain")
}

func TestTrickleOfJunk(t *testing.T) {
	s := newSite(t, layout{})
	s.load(web, 1000, 29*minute, twoACKs)
	s.run(28 * minute)
	drainUnder(s)
}

func TestOldBurstOfJunk(t *testing.T) {
	s := newSite(t, layout{})
	s.load(web, 500_000, 3*second, twoACKs)
	s.run(28 * minute)
	drainUnder(s)
}

func TestDNSBesideWeb(t *testing.T) {
	s := newSite(t, layout{})
	s.load(dns, 20_000, 4*minute, (*flow).lookup)
	s.run(3 * minute)
	drainUnder(s)
}

// sendEvery begins a flow that sends now, and then once in each period.
func sendEvery(period, span time.Duration) func(*flow) {
	return func(f *flow) {
		f.data()
		f.site.every(period, span, f.data)
	}
}

func TestRouterShiftsFlowsHere(t *testing.T) {
	s := newSite(t, layout{})
	shifted := s.crowd(web, 30_000, 30*second, sendEvery(30*second, 3*minute))
	s.run(2 * minute)
	s.drain()
	after := s.crowd(web, 6400, 5*second, (*flow).request)
	s.run(minute)
	shifted.wantIntact("shifted")
	after.wantIntact("after the drain")
}

func TestManyShortConnections(t *testing.T) {
	s := newSite(t, layout{})
	c := s.crowd(web, 100_000, 20*second, (*flow).short)
	s.after(10*second, s.drain)
	s.run(21 * second)
	c.wantIntact("short connections")
}

func TestHandshakesInSYNFlood(t *testing.T) {
	for rate, percent := range map[int]int{100_000: 0, 1_000_000: 0, 10_000_000: 1} {
		t.Run(fmt.Sprint(rate), func(t *testing.T) {
			s := newSite(t, layout{})
			s.load(web, rate, 5*second, (*flow).syn)
			s.run(3 * second)
			across := s.crowd(web, 640_000, roundTrip, (*flow).request)
			s.run(roundTrip)
			s.drain()
			after := s.crowd(web, 64_000, second, (*flow).request)
			s.run(2 * second)
			across.each((*flow).data)
			after.each((*flow).data)
			across.wantMostlyIntact("across the drain", percent)
			after.wantIntact("after the drain")
		})
	}
}

func halfClose(f *flow) { f.connect(f.data, f.fin) }

func TestHalfClosedBesideShortConnections(t *testing.T) {
	s := newSite(t, layout{})
	s.load(web, 50_000, 20*second, (*flow).short)
	s.run(10 * second)
	waiting := s.crowd(web, 64_000, second, halfClose)
	s.run(3 * second)
	s.drain()
	s.run(3 * second)
	waiting.each((*flow).ack)
	waiting.wantIntact("half-closed")
}

func TestFullTableThroughManyChanges(t *testing.T) {
	s := newSite(t, layout{})
	c := s.crowd(web, 100_000, 10*second, (*flow).request)
	s.run(15 * second)
	s.every(100*ms, 2*minute, func() { s.shuffle(web) })
	for range 12 {
		s.run(9 * second)
		c.each((*flow).data)
	}
	c.wantIntact("established")
}

func TestClockWraps(t *testing.T) {
	s := newSite(t, layout{})
	for _, wrap := range []time.Duration{1 << 31 * ms, 1 << 32 * ms} {
		s.run(wrap - 20*second - s.now)
		s.setWeight(web, 0, 1)
		s.load(web, 100_000, 30*second, twoACKs)
		c := s.crowd(web, 3200, 30*second, (*flow).request)
		s.after(19*second, s.drain)
		s.run(31 * second)
		c.each((*flow).data)
		s.run(20 * minute)
		c.each((*flow).data)
		c.wantIntact(fmt.Sprint("across ", wrap))
		if s.run(time.Hour); s.counted(web) > 0 {
			t.Errorf("%d flows are left an hour after %v", s.counted(web), wrap)
		}
	}
}
