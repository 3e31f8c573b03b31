package traffic

import "testing"

// limited sends most of web's 1,000 established connections to the overflow tables.
var limited = layout{keys: map[service]string{web: "max_flows: 100"}}

func evicted(t *testing.T) (*site, *crowd) {
	s := newSite(t, limited)
	c := s.crowd(web, 64_000, second, (*flow).request)
	s.run(5 * second)
	return s, c
}

func TestStrayResetOutlastsAFlood(t *testing.T) {
	s, c := established(t, 5*second, (*flow).request)
	c.each(func(f *flow) { f.sameTuple().rst() })
	s.drain()
	s.run(3 * minute)
	s.load(web, 4_000_000, 2*second, (*flow).syn)
	s.run(3 * second)
	c.each((*flow).data)
	c.wantIntact("connections")
}

func TestAnOldTraceHidesNoNewConnection(t *testing.T) {
	for name, end := range map[string]func(*flow){"reset by the server": func(*flow) {}, "closed": (*flow).fin} {
		s, old := evicted(t)
		old.each(end)
		s.run(2 * minute)
		s.drain()
		c := old.reconnect(handshake)
		s.run(10 * second)
		c.each((*flow).data)
		c.wantIntact(name)
	}
}

func TestTracesOutlastANewTimeout(t *testing.T) {
	s, c := evicted(t)
	s.run(10 * minute)
	longer := limited
	longer.flows = "tcp_timeout: 4h"
	s.reload(longer)
	s.drain()
	c.each((*flow).data)
	c.wantIntact("connections")
}

func TestRecoveredFlowsPushOutNoTrace(t *testing.T) {
	s := newSite(t, limited)
	idle := s.crowd(web, 64_000, second, (*flow).request)
	busy := s.crowd(web, 64_000, second, (*flow).request)
	s.run(5 * second)
	s.drain()
	for range 20 {
		busy.each((*flow).data)
		s.run(2 * second)
	}
	idle.each((*flow).data)
	idle.wantIntact("idle connections")
}

func TestFastOpenOnAReusedPort(t *testing.T) {
	const size = 20
	s, old := established(t, 5*second, (*flow).request)
	s.drain()
	c := old.reconnect(func(f *flow) {
		f.send(syn, f.seq-1, size)
		f.seq += size
		s.after(roundTrip, f.ack)
	})
	c.each((*flow).data)
	c.wantIntact("new connections")
}
