package flows

import (
	"slices"
	"testing"

	"github.com/weir-lb/weir/internal/packet/offheap"
	"github.com/weir-lb/weir/internal/packet/wire"
)

const (
	tcpService, udpService = 1, 2
	tcpTimeout, udpTimeout = 200_000, 10_000
	// perService backends each: TCP has the ids below it, UDP those from it on.
	perService = 8
	// promotion is time enough for a confirmed flow to reach the EFD table.
	promotion = 4 * passTime

	syn, fin, rst, data = Opens, Event(wire.FIN), Event(wire.RST), Event(0)
	// These are for the rig, which takes them off. A segment has no payload unless it is a request,
	// and belongs to its tuple's first connection unless it has the bit second or third.
	request, second, third Event = 0x40, 0x20, 0x10
	rigBits                      = request | second | third
)

// tcp is flow n, from consecutive ports of consecutive addresses in 198.18.0.0/15.
func tcp(n int) Key {
	return Key{Client: wire.Addr{Lo: 0xffff_c612_0000 + uint64(n>>8)}, Ports: uint32(1024+n&255)<<16 | 80}
}

func udp(n int) Key {
	k := tcp(n)
	k.VIP = 1
	return k
}

// A packet comes with the backend that HRW would give it.
type packet struct {
	key   Key
	event Event
	pick  uint32
}

// A rig drives a store and its trackers from one goroutine, on a clock of its own.
type rig struct {
	*Store
	t     *testing.T
	now   Millis
	burst Burst
	// weights places flows for the writer. Each packet brings its own pick for the lcore.
	weights fixedPlacer
}

// A fixedPlacer sends all flows to one backend.
type fixedPlacer struct{ tcp, udp uint32 }

func (p fixedPlacer) Place(k *Key) uint32 { return []uint32{p.tcp, p.udp}[k.VIP&1] }

func (fixedPlacer) Pinned(*Key) bool { return false }

type segments [BurstSize]Event

func (s *segments) Segment(i int) (seq, payload uint32) {
	if seq = uint32(s[i]&(second|third)) << 16; s[i]&syn == 0 {
		seq++
	}
	if s[i]&request != 0 {
		payload = 10
	}
	return seq, payload
}

func newRig(t *testing.T, capacity, recent, trackers int) *rig {
	t.Helper()
	s, err := NewStore(Options{Capacity: capacity, Recent: recent, Nodes: slices.Repeat([]int{offheap.AnyNode}, trackers), Secret: 1})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if err := s.Close(); err != nil {
			t.Error(err)
		}
	})
	r := &rig{Store: s, t: t, weights: fixedPlacer{1, 9}}
	r.change(func(rules *Rules) {
		rules.Timeouts = Timeouts{tcpTimeout, udpTimeout, min(tcpTimeout, shortTimeout)}
		rules.Owners = append(slices.Repeat([]uint16{tcpService}, perService), slices.Repeat([]uint16{udpService}, perService)...)
		rules.Services = []*Service{nil, {Placer: r.weights, Port: 80}, {Placer: r.weights, Port: 80, UDP: true}}
		for _, service := range rules.Services[1:] {
			s.Link(service, nil, false, rules, r.now)
		}
	})
	return r
}

// changeService gives a service a successor, which has the rig's weights.
func (r *rig) changeService(number uint16, edit func(*Service)) {
	r.change(func(rules *Rules) {
		previous := rules.Services[number]
		next := *previous
		next.Placer = r.weights
		edit(&next)
		r.Link(&next, previous, next.Placer == previous.Placer, rules, r.now)
		rules.Services = slices.Clone(rules.Services)
		rules.Services[number], rules.Reload, rules.Timeouts[Clients] = &next, rules.Version, next.Persistence
	})
}

func (r *rig) survey() Survey { return r.Survey(r.rules.Load(), r.now) }

func (r *rig) census(n int) []uint32 { return r.survey().Flows[:n] }

// nextRules gives the store, and no tracker, an edited copy of its rules.
func (r *rig) nextRules(edit func(*Rules)) *Rules {
	next := *r.rules.Load()
	next.Version++
	next.Owners = slices.Clone(next.Owners)
	edit(&next)
	r.Use(&next)
	return &next
}

func (r *rig) change(edit func(*Rules)) {
	next := r.nextRules(edit)
	for _, t := range r.trackers {
		t.Use(next)
	}
}

func (r *rig) toggleDown(id uint32) { r.change(func(rules *Rules) { rules.Owners[id] ^= Down }) }

// remove returns the version that Purged must reach before the id is used again.
func (r *rig) remove(id uint32) uint64 {
	r.change(func(rules *Rules) { rules.Owners[id], rules.Removal = 0, rules.Version })
	return r.rules.Load().Version
}

// age lets time pass for the trackers only, as if the writer were stuck.
func (r *rig) age(span Millis) {
	r.now += span
	for _, t := range r.trackers {
		t.Age(r.now, span)
	}
}

func (r *rig) work() {
	for r.Work(r.now) {
	}
}

func (r *rig) wait(span Millis) {
	for span > 0 {
		step := min(span, 100)
		span -= step
		r.age(step)
		r.work()
		r.age(0)
		r.work()
	}
}

// choose is what an lcore does with a burst.
func choose(t *Tracker, b *Burst, packets []packet) []uint32 {
	if b.N = len(packets); b.Segments == nil {
		b.Segments = new(segments)
	}
	for i, p := range packets {
		b.Segments.(*segments)[i] = p.event
		b.Keys[i], b.Events[i], b.Services[i] = p.key, p.event&^rigBits, uint16(tcpService+p.key.VIP&1)
	}
	rest := t.Lookup(b)
	for _, i := range rest {
		b.Backends[i] = packets[i].pick
	}
	t.Insert(b, rest)
	return b.Backends[:b.N]
}

func (r *rig) send(packets ...packet) []uint32 { return choose(r.Tracker(0), &r.burst, packets) }

// expect sends one packet, which must go to want.
func (r *rig) expect(key Key, event Event, pick, want uint32) {
	r.t.Helper()
	if got := r.send(packet{key, event, pick})[0]; got != want {
		r.t.Fatalf("at %d ms, event %#x of %x with pick %d went to %d, want %d", r.now, event, key, pick, got, want)
	}
}

// open starts and confirms a flow.
func (r *rig) open(key Key, backend uint32) {
	r.t.Helper()
	first := syn
	if key.isUDP() {
		first = data
	}
	r.expect(key, first, backend, backend)
	r.expect(key, data, backend, backend)
}

// talk starts a TCP flow that has sent a request.
func (r *rig) talk(key Key, backend uint32) {
	r.t.Helper()
	r.expect(key, syn, backend, backend)
	r.expect(key, request, backend, backend)
}

// flood sends one packet of each of n flows.
func (r *rig) flood(flow func(int) Key, from, n int, event Event, pick uint32) {
	packets := make([]packet, 0, BurstSize)
	for i := range n {
		if packets = append(packets, packet{flow(from + i), event, pick}); len(packets) == BurstSize || i == n-1 {
			r.send(packets...)
			packets = packets[:0]
		}
	}
}

func (r *rig) expectSizes(recent, established uint64) {
	r.t.Helper()
	if got := r.Totals(); got.Size != recent || got.Established != established {
		r.t.Fatalf("at %d ms, %d recent and %d established flows, want %d and %d", r.now, got.Size, got.Established, recent, established)
	}
}

// inEachTable runs f on a confirmed flow of backend 1 in each place where it can be.
func inEachTable(t *testing.T, f func(r *rig, key Key)) {
	for name, prepare := range map[string]func(*rig){
		"recent":      func(*rig) {},
		"requested":   (*rig).requestAll,
		"stored":      func(r *rig) { r.requestAll(); r.work() },
		"established": func(r *rig) { r.wait(promotion) },
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, 1000, 1024, 1)
			r.open(tcp(0), 1)
			prepare(r)
			f(r, tcp(0))
		})
	}
}

func (r *rig) requestAll() {
	for range promotion / passTime {
		r.age(passTime)
	}
}
