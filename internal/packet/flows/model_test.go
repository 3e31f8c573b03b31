package flows

import (
	"fmt"
	"math/rand/v2"
	"testing"
)

const modelTimeout Millis = 3000

// A modelFlow is what the tables have promised about a flow.
type modelFlow struct {
	backend uint32
	seen    Millis
	live    bool
	// past has a bit for each backend that the flow has had and that was not removed since.
	past uint32
	// traces has a bit for each backend on which it has closed. A trace outlasts the backend's removal.
	traces uint32
	// offered has a bit for each backend that a SYN has gone to.
	offered uint32
}

func (f *modelFlow) lose() { f.live = false }

type model struct {
	*rig
	dice    *rand.Rand
	known   map[Key]*modelFlow
	removed map[uint32]uint64
}

// Every packet comes with a random pick, so a flow that the tables lose shows at once.
func TestAgainstModel(t *testing.T) {
	for seed := range uint64(3) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			m := model{newRig(t, 2000, 4096, 3), rand.New(rand.NewPCG(seed, 0)), map[Key]*modelFlow{}, map[uint32]uint64{}}
			m.change(func(r *Rules) { r.Timeouts = Timeouts{modelTimeout, modelTimeout, min(modelTimeout, shortTimeout)} })
			m.changeService(tcpService, func(*Service) {}) // so that the traces have those timeouts too
			m.changeService(udpService, func(*Service) {})
			m.now = ^Millis(60_000)
			m.wait(1)
			for range 10_000 {
				m.step()
			}
			if got := m.Totals(); got.Untracked+got.Evicted != 0 || min(got.EFD, got.Recent, got.Expired) < 100 {
				t.Errorf("the run missed its aim: %+v", got)
			}
			m.wait(4 * modelTimeout)
			m.expectSizes(0, 0)
			m.expectCensus(make([]uint32, 2*perService)...)
			if m.counts.classes != [Classes]int{} {
				t.Errorf("an empty table has class sizes %v", m.counts.classes)
			}
		})
	}
}

func (m *model) step() {
	switch n := m.dice.IntN(100); {
	case n < 50:
		m.traffic(m.dice.IntN(len(m.trackers)))
	case n < 80:
		m.age(Millis(m.dice.IntN(100)))
	case n < 98:
		m.Work(m.now)
	default:
		m.changeBackend(m.dice.Uint32N(2 * perService))
	}
}

func (m *model) changeBackend(id uint32) {
	switch version, gone := m.removed[id]; {
	case id%perService == 0: // one of each service stays up
	case gone:
		if m.Purged() >= version {
			delete(m.removed, id)
			m.change(func(r *Rules) { r.Owners[id] = uint16(tcpService + id/perService) })
		}
	case m.dice.IntN(4) > 0:
		m.toggleDown(id)
	default:
		m.removed[id] = m.remove(id)
		for _, f := range m.known {
			f.past &^= 1 << id
			if f.backend == id {
				f.lose()
			}
		}
	}
}

func (m *model) isUp(id uint32) bool {
	owner := m.rules.Load().owner(id)
	return owner != 0 && owner&Down == 0
}

func (m *model) traffic(lcore int) {
	packets := make([]packet, m.dice.IntN(BurstSize+1)>>m.dice.IntN(4))
	for i := range packets {
		// A few flows send often, and many now and then.
		n := m.dice.IntN(1<<m.dice.IntN(9))*len(m.trackers) + lcore
		p := packet{key: tcp(n), pick: None}
		switch roll := m.dice.IntN(60); {
		case roll < 20:
			p.key = udp(n)
		case roll < 26:
			p.event = []Event{syn | second, syn | second, request, fin, rst, Related}[roll-20]
		}
		for !m.isUp(p.pick) {
			p.pick = p.key.VIP*perService + m.dice.Uint32N(perService)
		}
		packets[i] = p
	}
	for i, got := range choose(m.Tracker(lcore), &m.burst, packets) {
		m.check(packets[i], got)
	}
}

func (m *model) check(p packet, got uint32) {
	f := m.known[p.key]
	if f == nil || m.now.Since(f.seen) > 4*modelTimeout {
		f = &modelFlow{seen: m.now}
		m.known[p.key] = f
	}
	if m.now.Since(f.seen) > modelTimeout {
		f.lose()
	}
	var ok bool
	switch {
	case p.event&syn != 0 && (!f.live || m.isUp(f.backend)):
		// No segment continues this SYN, so a live flow stays wherever the SYN goes.
		if f.past, f.offered = f.past|1<<got, f.offered|1<<got; !f.live {
			f.seen = m.now
		}
		return
	case p.event == rst && f.traces != 0 && f.offered>>got&1 != 0 && m.isUp(got) && (!f.live || m.isUp(f.backend)):
		// After a close, a RST may follow the SYN. The flow stays where it is.
		f.seen, f.traces = m.now, f.traces|f.past
		return
	case !f.live:
		ok = got == p.pick || (f.past|f.traces)>>got&1 != 0 && m.isUp(got)
	case !m.isUp(f.backend):
		ok = got == p.pick
	default:
		ok = got == f.backend
	}
	if !ok {
		m.t.Fatalf("at %d ms, %+v went to %d; its flow is %+v", m.now, p, got, *f)
	}
	if p.event == Related {
		return
	}
	if p.event&Closes != 0 || f.traces != 0 {
		f.traces |= 1 << got
	}
	f.backend, f.seen, f.live, f.past = got, m.now, true, f.past|1<<got
}
