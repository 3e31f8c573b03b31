package traffic

import (
	"fmt"
	"testing"
	"time"
)

// established is a site with 1,000 connections that are age old.
func established(t *testing.T, age time.Duration, begin func(*flow)) (*site, *crowd) {
	s := newSite(t, layout{})
	c := s.crowd(web, 640_000, 100*ms, begin)
	s.run(age)
	return s, c
}

func TestStrayClose(t *testing.T) {
	for name, stray := range map[string]func(*flow){"rst": (*flow).rst, "fin": (*flow).fin} {
		for traffic, send := range map[string]func(*flow){"data": (*flow).data, "acks": (*flow).ack} {
			if name == "fin" && traffic == "acks" {
				continue // that is a half-closed download, which has the short timeout
			}
			t.Run(name+" then "+traffic, func(t *testing.T) {
				s, c := established(t, 5*second, (*flow).request)
				c.each(func(f *flow) { stray(f.sameTuple()) })
				for range 30 {
					s.run(9 * second)
					c.each(send)
				}
				s.drain()
				s.run(95 * second)
				if got := s.counted(web); got != len(c.flows) {
					t.Errorf("%d of %d flows are counted", got, len(c.flows))
				}
				c.each(send)
				c.wantIntact("connections")
			})
		}
	}
}

func TestStrayCloseOnIdleFlow(t *testing.T) {
	for name, stray := range map[string]func(*flow){"rst": (*flow).rst, "fin": (*flow).fin} {
		for _, age := range []time.Duration{300 * ms, 5 * second} {
			t.Run(fmt.Sprint(name, " at ", age), func(t *testing.T) {
				s, c := established(t, age, (*flow).request)
				c.each(func(f *flow) { stray(f.sameTuple()) })
				s.drain()
				for range 2 {
					s.run(10 * minute)
					c.each((*flow).data)
				}
				c.wantIntact("connections")
			})
		}
	}
}

func TestStraySYN(t *testing.T) {
	kinds := map[string]func(*flow){"idle": (*flow).request, "silent": handshake, "half-closed": halfClose, "mid-stream": (*flow).data}
	for kind, begin := range kinds {
		for _, age := range []time.Duration{300 * ms, 5 * second, 40 * second} {
			for _, copied := range []bool{false, true} {
				if copied && kind == "mid-stream" {
					continue
				}
				t.Run(fmt.Sprintf("%s at %v, copy %t", kind, age, copied), func(t *testing.T) {
					first := map[*flow]uint32{}
					s, c := established(t, age, func(f *flow) {
						first[f] = f.seq
						begin(f)
					})
					s.drain()
					c.each(func(f *flow) {
						stray := f.sameTuple()
						if copied {
							stray.seq = first[f]
						}
						stray.syn()
					})
					for _, pause := range []time.Duration{0, 15 * second} {
						s.run(pause)
						c.each((*flow).ack)
					}
					c.wantIntact("connections")
				})
			}
		}
	}
}

func TestRetransmittedSYN(t *testing.T) {
	for _, flood := range []int{64, 1_000_000} {
		s := newSite(t, layout{})
		s.load(web, flood, 3*second, (*flow).syn)
		s.run(second)
		c := s.crowd(web, 64_000, second, func(f *flow) {
			f.syn()
			s.after(second, f.request)
		})
		s.after(second, s.drain)
		s.run(3 * second)
		c.wantIntact(fmt.Sprint("beside ", flood, " SYNs a second"))
	}
}

// weir does not see a server's RST, so the old flows look alive when their ports come back.
func TestPortReuse(t *testing.T) {
	kinds := map[string]func(*flow){"reset by the server": (*flow).request, "closed": (*flow).short, "silent": handshake}
	for kind, begin := range kinds {
		for _, age := range []time.Duration{500 * ms, 5 * second, 2 * minute} {
			t.Run(fmt.Sprint(kind, " at ", age), func(t *testing.T) {
				s, old := established(t, age, begin)
				s.drain()
				c := old.reconnect((*flow).request)
				s.run(2 * minute)
				c.each((*flow).data)
				c.wantIntact("new connections")
				if n := s.status(web).Backends[0].Flows; n > 0 {
					t.Errorf("the drained backend still has %d flows", n)
				}
			})
		}
	}
}

func TestMidStreamFlowsAreCounted(t *testing.T) {
	s, c := established(t, 100*ms, (*flow).data)
	for _, pause := range []time.Duration{0, 5 * second, 10 * minute} {
		if s.run(pause); s.counted(web) != len(c.flows) {
			t.Errorf("at %v, %d of %d flows are counted", s.now, s.counted(web), len(c.flows))
		}
	}
}

func TestLateACKsAfterClose(t *testing.T) {
	for _, life := range []time.Duration{300 * ms, 5 * second} {
		for _, late := range []time.Duration{65 * second, 3 * minute} {
			for _, gap := range []time.Duration{0, 2 * second} {
				s, c := established(t, life, (*flow).request)
				c.each((*flow).fin)
				s.run(late)
				c.each(func(f *flow) {
					f.ack()
					s.after(gap, f.ack)
				})
				if s.run(4 * minute); s.counted(web) > 0 {
					t.Errorf("closed at %v, with ACKs %v later and %v apart: %d flows are counted", life, late, gap, s.counted(web))
				}
			}
		}
	}
}
