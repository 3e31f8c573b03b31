package traffic

import (
	"encoding/binary"
	"math"
	"time"
)

const (
	fin, syn, rst, psh, ack = 1, 2, 4, 8, 16

	nowhere = -1
)

// A flow is the client's side of a connection or of a UDP exchange.
type flow struct {
	site    *site
	service service
	// client is an offset into 198.18.0.0/15.
	client uint32
	port   uint16
	seq    uint32
	// home is the backend of its first packet. It broke if a later one went elsewhere.
	home  int
	broke bool
}

func (s *site) newFlow(to service) *flow {
	s.tuples++
	return &flow{site: s, service: to, client: s.tuples % (1 << 17), port: uint16(1024 + s.tuples>>17), seq: s.dice.Uint32(), home: nowhere}
}

// sameTuple is another sender on f's tuple, with its own sequence numbers.
func (f *flow) sameTuple() *flow {
	return &flow{site: f.site, service: f.service, client: f.client, port: f.port, seq: f.site.dice.Uint32(), home: nowhere}
}

func (f *flow) arrive(backend int) {
	if f.home == nowhere {
		f.home = backend
	}
	f.broke = f.broke || backend != f.home
}

func (f *flow) send(flags byte, seq uint32, payload int) {
	be := binary.BigEndian
	var frame [128]byte
	ip, l4, size := frame[14:], frame[34:], 20+payload
	frame[0], frame[6], frame[12] = 2, 2, 8
	be.PutUint16(l4, f.port)
	be.PutUint16(l4[2:], services[f.service].port)
	if services[f.service].protocol == "udp" {
		ip[9], size = 17, 8+payload
		be.PutUint16(l4[4:], uint16(size))
	} else {
		ip[9], l4[12], l4[13] = 6, 5<<4, flags
		be.PutUint32(l4[4:], seq)
	}
	ip[0], ip[8] = 0x45, 64
	be.PutUint16(ip[2:], uint16(20+size))
	be.PutUint32(ip[12:], 198<<24|18<<16|f.client)
	be.PutUint32(ip[16:], 198<<24|51<<16|100<<8|1)
	var sum uint32
	for i := 0; i < 20; i += 2 {
		sum += uint32(be.Uint16(ip[i:]))
	}
	be.PutUint16(ip[10:], ^uint16(sum%0xffff))
	f.site.send(f, frame[:max(34+size, 60)])
}

// syn sends the flow's SYN, or a copy of it as long as no data has followed.
func (f *flow) syn() { f.send(syn, f.seq-1, 0) }
func (f *flow) ack() { f.send(ack, f.seq, 0) }
func (f *flow) rst() { f.send(rst, f.seq, 0) }

func (f *flow) data() {
	const size = 40
	f.send(psh|ack, f.seq, size)
	f.seq += size
}

func (f *flow) fin() {
	f.send(fin|ack, f.seq, 0)
	f.seq++
}

const roundTrip = 100 * ms

// connect makes a handshake, and then does the steps at once.
func (f *flow) connect(steps ...func()) {
	f.syn()
	f.site.after(roundTrip, func() {
		f.ack()
		for _, step := range steps {
			step()
		}
	})
}

// request opens a connection, sends a request and acknowledges the answer.
func (f *flow) request() {
	f.connect(f.data)
	f.site.after(2*roundTrip, f.ack)
}

// short is a whole connection with one request.
func (f *flow) short() {
	f.request()
	f.site.after(2*roundTrip+ms, f.fin)
	f.site.after(3*roundTrip, f.ack)
}

// lookup asks for A and AAAA records from one socket.
func (f *flow) lookup() {
	f.data()
	f.data()
}

// A crowd is flows that a test watches.
type crowd struct {
	site  *site
	flows []*flow
	// due is how many the weights gave each backend, at the moments when they began.
	due [5]float64
	// barred has, for each flow, a bit for each backend that had no weight then.
	barred []uint8
}

func (c *crowd) add(f *flow) *flow {
	var barred uint8
	for i, b := range c.site.control.Snapshot().Services[f.service].Backends {
		if c.due[i] += b.Share; b.Share == 0 {
			barred |= 1 << i
		}
	}
	c.flows, c.barred = append(c.flows, f), append(c.barred, barred)
	return f
}

// crowd starts flows for span, at a rate a second that is given at full size.
func (s *site) crowd(to service, rate int, span time.Duration, begin func(*flow)) *crowd {
	c := &crowd{site: s}
	s.stream(rate, span, func() { begin(c.add(s.newFlow(to))) })
	return c
}

// load is like crowd, for flows that nobody watches.
func (s *site) load(to service, rate int, span time.Duration, begin func(*flow)) {
	s.stream(rate, span, func() { begin(s.newFlow(to)) })
}

// each has all flows do something, spread over the next second.
func (c *crowd) each(do func(*flow)) {
	for i, f := range c.flows {
		c.site.after(time.Duration(i*1000/len(c.flows))*ms, func() { do(f) })
	}
	c.site.run(second)
}

// reconnect opens a new connection on each flow's tuple.
func (c *crowd) reconnect(begin func(*flow)) *crowd {
	next := &crowd{site: c.site}
	c.each(func(f *flow) { begin(next.add(f.sameTuple())) })
	c.site.run(second)
	return next
}

func (c *crowd) count(is func(*flow) bool) (n int) {
	c.site.flush()
	for _, f := range c.flows {
		if is(f) {
			n++
		}
	}
	return n
}

func (c *crowd) broken() int { return c.count(func(f *flow) bool { return f.broke }) }

func (c *crowd) on(backend int) int { return c.count(func(f *flow) bool { return f.home == backend }) }

// wantIntact checks that no flow broke, and that all began where the weights of their time said.
func (c *crowd) wantIntact(name string) {
	c.site.t.Helper()
	c.wantMostlyIntact(name, 0)
}

// wantMostlyIntact lets a percentage of one backend's flows break.
func (c *crowd) wantMostlyIntact(name string, percent int) {
	c.site.t.Helper()
	if n := c.broken(); n > c.on(0)*percent/100 {
		c.site.t.Errorf("%s: %d of %d broke; backend 0 had %d", name, n, len(c.flows), c.on(0))
	}
	c.wantWeighted(name)
}

func (c *crowd) wantWeighted(name string) {
	t := c.site.t
	t.Helper()
	if c.site.flush(); len(c.flows) == 0 {
		t.Fatalf("%s: there are no flows", name)
	}
	wrong := 0
	for i, f := range c.flows {
		wrong += int(c.barred[i] >> f.home & 1)
	}
	if wrong > 0 {
		t.Errorf("%s: %d of %d began on a backend without weight", name, wrong, len(c.flows))
		return
	}
	for backend, due := range c.due {
		if got := c.on(backend); math.Abs(float64(got)-due) > 4*math.Sqrt(due) {
			t.Errorf("%s: %d began on backend %d, want about %.0f", name, got, backend, due)
		}
	}
}
