package traffic

import (
	"fmt"
	"testing"
	"time"
)

func TestNamingBackends(t *testing.T) {
	s := newSite(t, layout{unnamed: true})
	c := s.crowd(web, 64_000, second, (*flow).request)
	s.run(5 * second)
	s.reload(layout{})
	s.run(5 * second)
	c.each((*flow).data)
	c.wantIntact("connections")
}

// resolver sends 2,000 queries a second from a pool of ports. It returns how many of those in the
// last span went to backend 0, and how many there were.
func resolver(s *site) (last func(span time.Duration) (drained, all int)) {
	pool := make([]*flow, 28_000/scale)
	for i := range pool {
		pool[i] = s.newFlow(dns)
	}
	queries := &crowd{site: s}
	s.stream(2000, time.Hour, func() { queries.add(pool[s.dice.IntN(len(pool))].sameTuple()).data() })
	return func(span time.Duration) (int, int) {
		*queries = crowd{site: s}
		s.run(span)
		return queries.on(0), len(queries.flows)
	}
}

func TestPacketAffinity(t *testing.T) {
	s := newSite(t, layout{keys: map[service]string{dns: "affinity: packet"}})
	last := resolver(s)
	if drained, all := last(2 * minute); drained < all/5 {
		t.Fatalf("before the drain, the backend got only %d of %d queries", drained, all)
	}
	s.drain()
	if drained, all := last(10 * minute); drained > 0 {
		t.Errorf("the drained backend got %d of %d queries", drained, all)
	}
}

const persistence = 5 * minute

func persistent(fifth bool) layout {
	return layout{keys: map[service]string{web: fmt.Sprint("affinity: source, persistence: ", persistence)}, fifth: fifth}
}

// strayed has each flow's client open another connection, and counts those that reach another backend.
func (c *crowd) strayed() (n int) {
	next := map[*flow]*flow{}
	c.each(func(f *flow) {
		next[f] = f.sameTuple()
		next[f].port = uint16(20_000 + c.site.now/second)
		next[f].short()
	})
	c.site.run(second)
	return c.count(func(f *flow) bool { return next[f].broke || next[f].home != f.home })
}

func TestPersistence(t *testing.T) {
	closeAfter := func(d time.Duration) func(*flow) {
		return func(f *flow) {
			f.request()
			f.site.after(d, f.fin)
		}
	}
	for name, c := range map[string]struct {
		begin func(*flow)
		wait  time.Duration
		kept  bool
	}{
		"at once":                   {(*flow).request, second, true},
		"while a flow is idle":      {(*flow).request, 25 * minute, true},
		"while a flow sends":        {sendEvery(10*minute, 2*time.Hour), 2 * time.Hour, true},
		"just after a short flow":   {(*flow).short, persistence - 5*second, true},
		"well after a short flow":   {(*flow).short, persistence * 3 / 2, false},
		"just after a lasting flow": {closeAfter(20 * minute), 20*minute + persistence - 5*second, true},
		"well after a lasting flow": {closeAfter(20 * minute), 20*minute + persistence*3/2, false},
	} {
		t.Run(name, func(t *testing.T) {
			s := newSite(t, persistent(false))
			clients := s.crowd(web, 64_000, second, c.begin)
			s.run(second)
			s.reload(persistent(true))
			// Step crosses a long pause in strides, but a real writer works throughout.
			s.every(second, c.wait, func() { s.plane.Step(s.now, s.queues) })
			s.run(c.wait)
			// The fifth backend takes a fifth of the clients that are free to move.
			if n := clients.strayed(); c.kept && n > 0 || !c.kept && n < len(clients.flows)/6 {
				t.Errorf("%d of %d clients reached another backend", n, len(clients.flows))
			}
		})
	}
}

func TestPersistenceUnderJunk(t *testing.T) {
	for name, begin := range map[string]func(*flow){"SYNs": (*flow).syn, "ACKs": twoACKs, "spaced payloads": spaced((*flow).data), "handshakes": handshake} {
		t.Run(name, func(t *testing.T) {
			s := newSite(t, persistent(false))
			clients := s.crowd(web, 64_000, second, (*flow).request)
			s.run(2 * second)
			s.load(web, 50_000, 40*second, begin)
			s.run(20 * second)
			s.reload(persistent(true))
			s.run(15 * second)
			if n := clients.strayed(); n > 0 {
				t.Errorf("%d of %d clients reached another backend", n, len(clients.flows))
			}
		})
	}
}

func TestMaxFlows(t *testing.T) {
	limit := func(n int) layout { return layout{keys: map[service]string{api: fmt.Sprint("max_flows: ", n)}} }
	s := newSite(t, limit(3000))
	c := s.crowd(api, 32_000, 10*second, (*flow).request)
	for _, n := range []int{3000, 1000} {
		s.reload(limit(n))
		s.run(15 * second)
		if got := s.plane.Status().Flows.Established; got != uint64(n) {
			t.Errorf("the table has %d flows, want %d", got, n)
		}
	}
	if got := s.counted(api); got != len(c.flows) {
		t.Errorf("%d of %d flows are counted", got, len(c.flows))
	}
	s.drain()
	c.each((*flow).data)
	c.wantIntact("beyond max_flows")
}
