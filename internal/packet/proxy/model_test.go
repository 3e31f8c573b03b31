package proxy

import (
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/weir-lb/weir/internal/packet/wire"
)

const (
	mss      = 1440
	greeting = "220 hello\r\n"
	fastOpen = "\x01\x01\x22\x0a12345678"
)

// A model is two small TCP stacks, and a network that loses, repeats and reorders segments on both sides of a balancer.
type model struct {
	balancer
	random  *rand.Rand
	loss    float64
	flights []func()

	// The client sends upload and a FIN. If it waits, it does so only after the greeting.
	upload                              string
	first, acked                        uint32 // acked counts from first
	waits, fastOpen, connected, greeted bool

	// The backend greets once it has the header. With cookies it remembers no SYN.
	cookies, synReceived, accepted, greetingAcked bool
	start                                         uint32
	received                                      map[uint32]byte // by offset from start
	next, end                                     uint32          // end is the FIN's offset plus 1
}

func (m *model) carry(deliver func()) {
	for copies := 1 + m.random.IntN(10)/9; copies > 0; copies-- {
		if m.random.Float64() >= m.loss {
			m.flights = append(m.flights, deliver)
		}
	}
}

func (m *model) clientSends(s segment) {
	s.partial = m.random.IntN(2) == 0
	m.carry(func() {
		for _, out := range m.toBackend(s) {
			if len(out.data) > max(len(s.data), maxPayload) {
				m.t.Fatalf("a segment grew to %d bytes", len(out.data))
			}
			m.carry(func() { m.backendReceives(out) })
		}
	})
}

func (m *model) backendSends(s segment) {
	s.partial = m.random.IntN(2) == 0
	m.carry(func() {
		edited := m.state.Phase.Edits(s.flags)
		out := m.toClient(s)
		m.carry(func() { m.clientReceives(out, edited) })
	})
}

func (m *model) clientTransmits() {
	switch {
	case !m.connected && m.fastOpen:
		m.clientSends(segment{flags: wire.SYN, seq: m.first - 1, options: fastOpen, data: m.upload[:min(len(m.upload), mss)]})
	case !m.connected:
		m.clientSends(segment{flags: wire.SYN, seq: m.first - 1})
	case m.waits && !m.greeted:
		if m.cookies { // only a keepalive makes up for a lost ACK, with or without a header
			m.clientSends(segment{flags: wire.ACK, seq: m.first - 1, data: "?"})
		}
	default:
		for at := int(m.acked); at <= len(m.upload); at += mss {
			s := segment{flags: wire.ACK, seq: m.first + uint32(at), data: m.upload[at:min(at+mss, len(m.upload))]}
			if len(s.data) < mss {
				s.flags |= wire.FIN
			}
			m.clientSends(s)
		}
	}
}

func (m *model) clientReceives(s segment, edited bool) {
	// An ACK from before the header may arrive after the edits have ended. TCP ignores it as old.
	if !edited && int32(s.ack-m.first) < 0 {
		return
	}
	if s.ack-m.first > uint32(len(m.upload))+1 || s.flags&wire.SYN != 0 && s.ack != m.first {
		m.t.Fatalf("the client sent from %d, and got %+v", m.first, s)
	}
	if option, _ := nextOption([]byte(s.options)); edited && option != nil {
		for blocks := option[2:]; len(blocks) > 0; blocks = blocks[sackBlockSize:] {
			if left := be.Uint32(blocks); left-m.first > uint32(len(m.upload)) || left == s.ack {
				m.t.Fatalf("the client sent from %d, and got a SACK from %d with an ACK of %d", m.first, left, s.ack)
			}
		}
	}
	m.acked = max(m.acked, s.ack-m.first)
	if s.flags&wire.SYN == 0 && s.data == "" {
		return
	}
	wasConnected, wasGreeted := m.connected, m.greeted
	m.connected, m.greeted = true, m.greeted || s.data == greeting
	reply := segment{flags: wire.ACK, seq: m.first + m.acked}
	if m.greeted {
		reply.ack = uint32(len(greeting))
	}
	m.clientSends(reply)
	if !wasConnected || m.greeted && !wasGreeted {
		m.clientTransmits()
	}
}

func (m *model) backendTransmits() {
	switch {
	case m.synReceived && !m.accepted && !m.cookies:
		m.backendSends(segment{flags: wire.SYN | wire.ACK, ack: m.start})
	case m.next >= uint32(len(m.header)) && !m.greetingAcked:
		m.backendSends(segment{flags: wire.ACK, ack: m.start + m.next, data: greeting})
	}
}

func (m *model) backendReceives(s segment) {
	switch {
	case s.flags&wire.SYN != 0 && !m.accepted:
		if s.data != "" || strings.Trim(s.options, "\x01") != "" {
			m.t.Fatalf("Fast Open reached the backend: %+v", s)
		}
		m.synReceived, m.start = true, s.seq+1
		m.backendSends(segment{flags: wire.SYN | wire.ACK, ack: m.start})
	case s.flags&wire.SYN != 0:
		m.backendSends(segment{flags: wire.ACK, ack: m.start + m.next})
	case m.accepted || !m.cookies || s.seq == m.start:
		m.accepted, m.greetingAcked = true, m.greetingAcked || s.ack != 0
		m.backendTakes(s)
	}
}

func (m *model) backendTakes(s segment) {
	at, before := s.seq-m.start, m.next
	for i := range uint32(len(s.data)) {
		if _, known := m.received[at+i]; !known {
			m.received[at+i] = s.data[i]
		}
	}
	if s.flags&wire.FIN != 0 {
		m.end = at + uint32(len(s.data)) + 1
	}
	for _, ok := m.received[m.next]; ok || m.next+1 == m.end; _, ok = m.received[m.next] {
		m.next++
	}
	var edges []uint32
	if end := at + uint32(len(s.data)); end > at && at < before {
		edges = []uint32{s.seq, m.start + min(end, before)} // D-SACK
	} else if end > at && at > m.next {
		edges = []uint32{s.seq, m.start + end}
	}
	if s.data != "" || s.flags&wire.FIN != 0 {
		m.backendSends(segment{flags: wire.ACK, ack: m.start + m.next, options: sack(edges...)})
	}
}

func newModel(t *testing.T, seed uint64) *model {
	r := rand.New(rand.NewPCG(seed, 0))
	upload := make([]byte, []int{0, 1, 80, maxPayload - headerSize4, maxPayload, mss, 3*mss + 7}[r.IntN(7)])
	for i := range upload {
		upload[i] = byte(r.Uint32())
	}
	first := []uint32{r.Uint32(), r.Uint32N(60), -r.Uint32N(2 * mss)}[r.IntN(3)]
	return &model{
		balancer: balancer{families[r.IntN(2)], t, State{Sending, first}}, random: r, loss: []float64{0, 0.05, 0.3}[r.IntN(3)],
		upload: string(upload), first: first,
		waits: r.IntN(2) == 0, fastOpen: r.IntN(3) == 0, cookies: r.IntN(3) == 0, received: map[uint32]byte{},
	}
}

func TestTheBackendReadsTheHeaderAndThenTheStream(t *testing.T) {
	for seed := range uint64(2000) {
		m := newModel(t, seed)
		for timeouts := 0; !m.greeted || m.acked <= uint32(len(m.upload)); timeouts++ {
			if timeouts == 1000 {
				t.Fatalf("seed %d: the connection hangs in state %+v", seed, m.state)
			}
			m.clientTransmits()
			m.backendTransmits()
			for len(m.flights) > 0 {
				i := m.random.IntN(min(len(m.flights), 3))
				deliver := m.flights[i]
				m.flights[i], m.flights = m.flights[0], m.flights[1:]
				deliver()
			}
		}
		var got []byte
		for i := range m.end - 1 {
			got = append(got, m.received[i])
		}
		if string(got) != m.header+m.upload {
			t.Fatalf("seed %d: the backend read %q", seed, got)
		}
	}
}
