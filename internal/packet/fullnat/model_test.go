package fullnat

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/weir-lb/weir/internal/packet/flows"
	"github.com/weir-lb/weir/internal/packet/wire"
)

// A model is what the clients and one server know, kept the naive way.
type model struct {
	*rig
	random *rand.Rand
	// live has the established connections. The first idle of them never close.
	live []*peer
	idle int
	// held says until when the server has a socket for each key.
	held map[flows.Key]flows.Millis

	reused, refused, forged int
}

func (m *model) lcore() int { return m.random.IntN(len(m.workers)) }

// checkPort is the server's view of a SYN.
func (m *model) checkPort(p *peer) {
	until, known := m.held[p.keys[Server]]
	if m.now <= until {
		m.t.Fatalf("at %d ms a SYN has a port that the server holds until %d ms", m.now, until)
	}
	if known {
		m.reused++
	}
}

// mustSend passes a segment of a real connection on any lcore.
func (m *model) mustSend(side Side, p *peer, flags byte) {
	if !m.send(m.lcore(), side, p, flags) {
		m.t.Fatalf("at %d ms flags %#x from side %d do not find %+v", m.now, flags, side, p)
	}
}

func (m *model) dial(p *peer) {
	if m.open(m.lcore(), p) != Opened {
		m.refused++
		return
	}
	m.checkPort(p)
	m.mustSend(Server, p, wire.SYN|wire.ACK)
	m.mustSend(Client, p, wire.ACK)
	m.live, m.held[p.keys[Server]] = append(m.live, p), math.MaxUint32
}

func (m *model) hangUp() *peer {
	i := m.idle + m.random.IntN(len(m.live)-m.idle)
	p, first := m.live[i], Side(m.random.IntN(2))
	m.live = slices.Delete(m.live, i, i+1)
	if m.random.IntN(4) == 0 {
		m.mustSend(first, p, wire.RST)
	} else {
		m.mustSend(first, p, wire.FIN|wire.ACK)
		m.mustSend(first^1, p, wire.FIN|wire.ACK)
		m.mustSend(first, p, wire.ACK)
	}
	m.held[p.keys[Server]] = m.now + timeWait
	return p
}

// redial opens another connection from the client's port at once.
func (m *model) redial(old *peer) {
	p := m.newPeer(old.backend)
	p.keys[Client] = old.keys[Client]
	c, _ := m.find(m.lcore(), Client, old)
	if !c.Superseded(p.isn[Client]) {
		m.t.Fatal("a new SYN is taken for part of the closed connection")
	}
	m.Worker(m.lcore()).Detach(&c, m.Hash(&old.keys[Client]))
	m.dial(p)
}

func (m *model) step() {
	switch n := m.random.IntN(100); {
	case n < 30 || len(m.live) == m.idle:
		m.dial(m.newPeer(1))
	case n < 45:
		m.hangUp()
	case n < 50:
		m.redial(m.hangUp())
	case n < 80:
		m.mustSend(Side(n%2), m.live[m.random.IntN(len(m.live))], wire.ACK)
	case n < 85:
		for range 40 {
			if p, ok := m.forge(m.lcore(), 1); ok {
				m.checkPort(p)
				m.forged++
			}
		}
	default:
		m.pass(flows.Millis(m.random.IntN(100)))
	}
}

func TestBesideAModel(t *testing.T) {
	for name, c := range map[string]struct{ capacity, lcores, idle int }{
		"few ports":   {2 * Ports, 3, Ports - 600},
		"few entries": {1000, 3, 500},
		"one lcore":   {600, 1, 0},
	} {
		t.Run(name, func(t *testing.T) {
			m := &model{rig: newRig(t, c.capacity, c.lcores), random: rand.New(rand.NewPCG(1, 2)), held: map[flows.Key]flows.Millis{}}
			m.rules.TCP = 200_000
			for len(m.live) < c.idle {
				if m.dial(m.newPeer(1)); m.refused > 0 {
					m.pass(1)
				}
			}
			m.idle, m.refused = c.idle, 0
			for range 15_000 {
				m.step()
			}
			if m.reused == 0 || m.refused == 0 || m.forged < 1000 {
				t.Errorf("too mild a run: %d ports reused, %d connections refused, %d forged", m.reused, m.refused, m.forged)
			}
			for _, p := range m.live {
				m.mustSend(Client, p, wire.ACK)
				m.mustSend(Server, p, wire.ACK)
			}
			if got := slices.DeleteFunc(m.copies(), func(c Copy) bool { return c.Kind() != flows.KindConversation }); len(got) != len(m.live) {
				t.Errorf("the table has %d established connections, and the model %d", len(got), len(m.live))
			}
			m.pass(m.rules.TCP + MaxLap + 1000)
			m.checkEmpty()
		})
	}
}

func TestAFloodKeepsNoClientOut(t *testing.T) {
	for name, capacity := range map[string]int{"few entries": 1000, "few ports": 2 * Ports} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, capacity, 1)
			var clients []*peer
			for range 200 {
				for range 500 {
					r.forge(0, 1)
				}
				r.pass(1)
				clients = append(clients, r.established(1))
			}
			for i, p := range clients {
				if !r.send(0, Client, p, wire.ACK) || !r.send(0, Server, p, wire.ACK) {
					t.Fatalf("connection %d is lost", i)
				}
			}
		})
	}
}
