package traffic

import (
	"fmt"
	"slices"
	"testing"
	"time"
)

func handshake(f *flow) { f.connect() }

// spaced sends three packets, two seconds apart.
func spaced(send func(*flow)) func(*flow) {
	return func(f *flow) {
		send(f)
		f.site.every(2*second, 4*second, func() { send(f) })
	}
}

// pause is how long the real flows of a mix stay silent. They then send once more.
const pause = 40 * second

// realFlows has one of each kind, with its name in `at_risk`.
var realFlows = []struct {
	name        string
	to          service
	begin, wake func(*flow)
	kind        string
}{
	{"idle", web, (*flow).request, (*flow).data, "conversation"},
	{"silent", web, handshake, (*flow).data, "silent"},
	{"mid-stream", web, (*flow).data, (*flow).data, "silent"},
	{"half-closed", web, halfClose, (*flow).ack, "closed"},
	{"slow DNS", dns, (*flow).data, (*flow).data, "unconfirmed"},
	{"slow voice", voice, (*flow).data, (*flow).data, "unconfirmed"},
}

// Each sort of junk brings twice the capacity of the EFD table while real flows are silent.
func TestJunkBesideRealFlows(t *testing.T) {
	for _, junk := range []struct {
		name  string
		to    service
		begin func(*flow)
		// rivals are the real flows that have shown no more than this junk has. They may break, but not without warning.
		rivals []string
	}{
		{"SYNs", web, (*flow).syn, nil},
		{"ACKs", web, twoACKs, nil},
		{"RSTs", web, (*flow).rst, nil},
		{"payloads", web, (*flow).data, []string{"silent", "mid-stream"}},
		{"spaced ACKs", web, spaced((*flow).ack), []string{"silent", "mid-stream"}},
		{"spaced payloads", web, spaced((*flow).data), []string{"silent", "mid-stream"}},
		{"handshakes", web, handshake, []string{"silent", "mid-stream"}},
		{"requests", web, (*flow).request, []string{"silent", "mid-stream", "idle"}},
		{"requests to another service", api, (*flow).request, nil},
		{"lookups", dns, (*flow).lookup, []string{"slow DNS"}},
		{"spaced datagrams", dns, spaced((*flow).data), []string{"slow DNS"}},
	} {
		for order, lead := range map[string]time.Duration{"before": 22 * second, "after": 0} {
			t.Run(junk.name+" "+order+" the drain", func(t *testing.T) {
				s := newSite(t, layout{})
				flood := func() { s.load(junk.to, 50_000, lead+pause, junk.begin) }
				if lead > 0 {
					flood()
					s.run(lead)
				}
				crowds := make([]*crowd, len(realFlows))
				for i, r := range realFlows {
					crowds[i] = s.crowd(r.to, 6400, 2*second, func(f *flow) {
						r.begin(f)
						s.after(pause, func() { r.wake(f) })
					})
				}
				s.run(4 * second)
				if s.drain(); lead == 0 {
					flood()
				}
				later := s.crowd(web, 1280, 30*second, (*flow).short)
				s.run(pause - 4*second)
				status := s.plane.Status()
				s.run(3 * second)
				later.wantIntact("after the drain")
				for i, r := range realFlows {
					if slices.Contains(junk.rivals, r.name) && slices.Contains(status.Services[r.to].Flows.AtRisk, r.kind) {
						crowds[i].wantWeighted(r.name)
					} else {
						crowds[i].wantIntact(r.name)
					}
				}
			})
		}
	}
}

func TestSlowUDPBesideDNS(t *testing.T) {
	s := newSite(t, layout{})
	s.load(dns, 20_000, 3*minute, (*flow).lookup)
	s.run(90 * second)
	same := s.crowd(dns, 1280, 30*second, sendEvery(30*second, minute))
	other := s.crowd(voice, 1280, 30*second, sendEvery(55*second, minute))
	s.run(25 * second)
	s.drain()
	s.run(65 * second)
	same.wantIntact("in the same service")
	other.wantIntact("in another service")
}

func TestConversationsBeyondCapacity(t *testing.T) {
	for _, percent := range []int{120, 200} {
		t.Run(fmt.Sprint(percent, "%"), func(t *testing.T) {
			s := newSite(t, layout{})
			c := s.crowd(web, 1000*percent, 10*second, (*flow).request)
			s.run(15 * second)
			warned := slices.Contains(s.status(web).Flows.AtRisk, "conversation")
			s.drain()
			later := s.crowd(web, 6400, 5*second, (*flow).request)
			for range 2 {
				for i, f := range c.flows {
					s.after(time.Duration(i*7919%10_000)*ms, f.data)
				}
				s.run(15 * second)
			}
			later.each((*flow).data)
			// The overflow table for conversations adds 60% to the capacity, but is not exact when nearly full.
			if percent < 160 {
				c.wantIntact("before the drain")
			} else if !warned || c.broken() > c.on(0)/3 {
				t.Errorf("%d broke, of %d on backend 0; a warning was given: %t", c.broken(), c.on(0), warned)
			}
			later.wantIntact("after the drain")
		})
	}
}

func TestTenChangesASecond(t *testing.T) {
	for flood, percent := range map[int]int{1_000_000: 0, 10_000_000: 1} {
		t.Run(fmt.Sprint(flood, " SYNs a second"), func(t *testing.T) {
			s := newSite(t, layout{})
			s.load(web, flood, 6*second, (*flow).syn)
			s.every(100*ms, 6*second, func() { s.shuffle(web) })
			short := s.crowd(web, 100_000, 5*second, (*flow).short)
			lasting := s.crowd(web, 10_000, 5*second, (*flow).request)
			s.run(6 * second)
			lasting.each((*flow).data)
			short.wantMostlyIntact("short", percent)
			lasting.wantMostlyIntact("lasting", percent)
		})
	}
}

func TestPortReuseInSYNFlood(t *testing.T) {
	for name, begin := range map[string]func(*flow){"reset by the server": (*flow).request, "closed": (*flow).short} {
		t.Run(name, func(t *testing.T) {
			s, old := established(t, 5*second, begin)
			s.load(web, 1_000_000, 6*second, (*flow).syn)
			s.run(2 * second)
			s.drain()
			c := old.reconnect((*flow).request)
			c.each((*flow).data)
			c.wantIntact("new connections")
		})
	}
}

func TestReuseAndStraysBeyondCapacity(t *testing.T) {
	for _, reuse := range []bool{false, true} {
		s := newSite(t, layout{})
		c := s.crowd(web, 108_000, 10*second, (*flow).request) // few enough that no trace is pushed out
		s.run(15 * second)
		s.drain()
		next := &crowd{site: s}
		for i, f := range c.flows {
			s.after(time.Duration(i*7919%20_000)*ms, func() {
				if reuse {
					next.add(f.sameTuple()).request()
				} else {
					f.sameTuple().syn()
					s.after(second, f.data)
				}
			})
		}
		if s.run(25 * second); reuse {
			next.wantIntact("on reused ports")
		} else {
			c.wantIntact("after a stray SYN")
		}
	}
}
