package flows

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
)

const (
	overloadCapacity        = 2000
	overloadTimeout  Millis = 8000
	tick             Millis = 25
)

// A slotPlacer is a set of weights: each slot has a backend's offset within its service.
type slotPlacer [16]uint8

func (p slotPlacer) Place(k *Key) uint32 {
	return k.VIP&1*perService + uint32(p[Mix(k.Client.Lo+uint64(k.Ports)<<24, golden)%uint64(len(p))])
}

func (slotPlacer) Pinned(*Key) bool { return false }

// A script is the packets that a flow begins with, one to a tick. It may send more at any later time.
type script struct {
	flow   func(int) Key
	events []Event
}

var (
	conversation    = script{tcp, []Event{syn, data, request}}
	udpConversation = script{udp, []Event{data}}
	weakScripts     = []script{
		{tcp, []Event{syn}}, {tcp, []Event{data, data}}, {tcp, []Event{request}}, {tcp, []Event{rst}},
		{tcp, []Event{syn, data}}, {tcp, []Event{syn, request, fin}}, {udp, []Event{data}}, {udp, []Event{data, data}},
	}
)

// A liveFlow is the model's entry, which is never evicted.
type liveFlow struct {
	key     Key
	lcore   int
	script  []Event
	backend uint32
	seen    Millis
	// kind is the least that the tables can take it for.
	kind Kind
	// A regular is a conversation that only junk of its own kind could push out.
	regular bool
}

type overload struct {
	*rig
	dice  *rand.Rand
	flows int
	// starting flows are within their scripts, and live ones have finished them.
	starting, live []*liveFlow
	// warned is when Survey last called each kind of each service at risk.
	warned [udpService + 1][Kinds]Millis
	// talkingJunk allows junk that looks like conversations.
	talkingJunk bool

	// These count the packets that tested something: the weights would have sent them elsewhere.
	fromTables, fromOverflow, excused int
}

// Each flow is checked against a model with unlimited memory, while junk and weights change at random.
func TestOverloadAgainstModel(t *testing.T) {
	for seed := range uint64(4) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			m := &overload{rig: newRig(t, overloadCapacity, 1024, 3), dice: rand.New(rand.NewPCG(seed, 1)), talkingJunk: seed%2 == 1}
			m.change(func(r *Rules) { r.Timeouts = Timeouts{overloadTimeout, overloadTimeout, overloadTimeout} })
			m.wait(10 * overloadTimeout)
			m.reweigh(tcpService, 0)
			m.reweigh(udpService, 0)
			for range 24 {
				m.phase()
			}
			if m.fromTables < 1000 || m.fromOverflow < 100 || m.excused == 0 {
				t.Errorf("the run missed its aim: %d packets from exact tables, %d from overflow, %d excused", m.fromTables, m.fromOverflow, m.excused)
			}
			m.checkFairShares()
			m.wait(5 * overloadTimeout)
			m.expectSizes(0, 0)
			m.expectCensus(make([]uint32, 2*perService)...)
		})
	}
}

// phase is a few seconds of one kind of junk at one rate.
func (m *overload) phase() {
	junk, perTick := weakScripts[m.dice.IntN(len(weakScripts))], m.dice.IntN(4<<m.dice.IntN(7))
	if m.talkingJunk && m.dice.IntN(3) == 0 {
		junk = conversation
	}
	m.reweigh(uint16(tcpService+m.dice.IntN(2)), []int{0, 0, 700, 1400}[m.dice.IntN(4)])
	changeOdds := []int{4, 40, 400}[m.dice.IntN(3)]
	for range 40 + m.dice.IntN(160) {
		for range perTick {
			m.begin(junk)
		}
		if m.dice.IntN(changeOdds) == 0 {
			number := uint16(tcpService + m.dice.IntN(2))
			m.reweigh(number, m.rules.Load().Services[number].MaxFlows)
		}
		if m.dice.IntN(3) == 0 { // few enough to fit in the floor of their service
			m.begin(conversation).regular = !m.talkingJunk
		}
		m.step(40)
	}
	m.checkCounts()
}

func (m *overload) reweigh(number uint16, maxFlows int) {
	var p slotPlacer
	for i := range p {
		p[i] = uint8(m.dice.IntN(perService))
	}
	m.changeService(number, func(s *Service) { s.Placer, s.MaxFlows = p, maxFlows })
}

func serviceOf(k *Key) uint16 { return uint16(tcpService + k.VIP&1) }

func (m *overload) pick(k *Key) uint32 { return m.rules.Load().Services[serviceOf(k)].Placer.Place(k) }

func (m *overload) begin(s script) *liveFlow {
	m.flows++
	f := &liveFlow{key: s.flow(m.flows), lcore: m.dice.IntN(len(m.trackers)), script: s.events, backend: None}
	m.starting = append(m.starting, f)
	return f
}

// step is one tick, in which up to wakers of the live flows send again.
func (m *overload) step(wakers int) {
	m.starting = slices.DeleteFunc(m.starting, func(f *liveFlow) bool {
		m.packet(f, f.script[0])
		if f.script = f.script[1:]; len(f.script) > 0 {
			return false
		}
		// Most junk never sends again, and a RST ends its flow.
		if f.kind != KindHalfOpen && f.backend != None && (f.regular || m.dice.IntN(4) == 0) {
			m.live = append(m.live, f)
		}
		return true
	})
	for range min(wakers, len(m.live)/100) {
		i := m.dice.IntN(len(m.live))
		if f := m.live[i]; m.now.Since(f.seen) < overloadTimeout && m.dice.IntN(4) > 0 {
			m.packet(f, data)
		} else {
			m.live[i] = m.live[len(m.live)-1]
			m.live = m.live[:len(m.live)-1]
		}
	}
	m.wait(tick)
	m.heedSurvey()
	for number := tcpService; number <= udpService; number++ {
		stored, limit := int(m.counts.services[number].total), m.rules.Load().Services[number].MaxFlows
		if limit > 0 && stored > limit {
			m.t.Fatalf("at %d ms, service %d stores %d flows with a limit of %d", m.now, number, stored, limit)
		}
	}
}

func (m *overload) heedSurvey() {
	for number, usage := range m.survey().Services[1:] {
		for kind, atRisk := range usage.AtRisk {
			if atRisk {
				m.warned[number+1][kind] = m.now
			}
		}
	}
}

// wasWarned reports whether Survey has called the flow's kind at risk since its last packet.
func (m *overload) wasWarned(f *liveFlow) bool {
	highest := KindConversation
	if f.kind <= KindClosed {
		highest = f.kind
	}
	return !f.regular && slices.Max(m.warned[serviceOf(&f.key)][f.kind:highest+1]) >= f.seen
}

func (m *overload) packet(f *liveFlow, event Event) {
	pick := m.pick(&f.key)
	_, from := m.Peek(f.key, serviceOf(&f.key), m.rules.Load(), m.now)
	isNew, forgotten := f.backend == None, from == NoSource || from == FromOldWeights
	if !isNew && forgotten {
		m.heedSurvey() // it may have gone within this tick
	}
	got := choose(m.Tracker(f.lcore), &m.burst, []packet{{f.key, event, pick}})[0]
	switch {
	case isNew:
		// A TCP flow without a SYN cannot be told from one that was forgotten.
		if got != pick && (event == syn || f.key.isUDP() || !m.survey().Services[tcpService].OldWeights) {
			m.t.Fatalf("at %d ms, the new flow %+v went to %d, but the weights say %d", m.now, *f, got, pick)
		}
	case (forgotten || got != f.backend) && !m.wasWarned(f):
		m.t.Fatalf("at %d ms, %+v went to %d from source %d, without a warning", m.now, *f, got, from)
	case forgotten:
		m.excused++
	case got != pick && from == FromOverflow:
		m.fromOverflow++
	case got != pick:
		m.fromTables++
	}
	f.backend, f.seen, f.kind = got, m.now, kindAfter(f.kind, event, isNew || forgotten)
	if event == rst {
		f.backend = None
	}
}

func kindAfter(kind Kind, event Event, first bool) Kind {
	switch {
	case event == syn:
		return KindHalfOpen
	case event&Closes != 0:
		return KindClosed
	case first:
		kind = KindUnconfirmed
	case kind == KindHalfOpen:
		kind = KindSilent
	}
	if event == request && kind != KindClosed {
		kind = min(kind+1, KindConversation)
	}
	return kind
}

// checkCounts compares Survey with a walk of the EFD table, and with the flows that the model has.
func (m *overload) checkCounts() {
	survey, rules := m.survey(), m.rules.Load()
	var stored [udpService + 1][Kinds]uint64
	var live, alive [2 * perService]uint32
	for e := range m.table.All() {
		key, n := keyOf(e.Key), note(*e.Note)
		value := state(e.Value ^ checkWord(m.secret.hash(&key)))
		stored[rules.ownerOf(value)][priorityOf(value, n).kind()]++
		if n&counted != 0 {
			live[value.backend()]++
		}
	}
	for number, want := range stored {
		var total uint64
		for _, n := range want {
			total += n
		}
		if got := survey.Services[number].Stored; got != want || total != uint64(m.counts.services[number].total) {
			m.t.Fatalf("at %d ms, service %d counts %v stored flows, but a walk finds %v", m.now, number, got, want)
		}
	}
	for _, f := range m.live {
		if f.kind >= KindSilent && m.now.Since(f.seen) < overloadTimeout && !m.wasWarned(f) {
			alive[f.backend]++
		}
	}
	for id := range alive {
		if got := uint32(m.counts.backends[id].live); got != live[id] || survey.Flows[id] < alive[id] {
			m.t.Fatalf("at %d ms, backend %d counts %d flows, %d of them stored; the model has %d, and a walk finds %d",
				m.now, id, survey.Flows[id], got, alive[id], live[id])
		}
	}
}

// checkFairShares has both services offer more conversations than the table holds, one four times as many.
func (m *overload) checkFairShares() {
	m.reweigh(tcpService, 0)
	m.reweigh(udpService, 0)
	m.starting, m.live = nil, nil
	var waiting [][]*liveFlow
	for range 2 * overloadTimeout / tick {
		var datagrams []*liveFlow
		for range 10 {
			datagrams = append(datagrams, m.begin(udpConversation))
			for range 4 {
				m.begin(conversation)
			}
		}
		m.step(0)
		// A later datagram makes a UDP flow a conversation.
		if waiting = append(waiting, datagrams); len(waiting) > int(promotion/tick) {
			for _, f := range waiting[0] {
				m.packet(f, data)
			}
			waiting = waiting[1:]
		}
	}
	for number := tcpService; number <= udpService; number++ {
		if got := m.counts.services[number].total; got < overloadCapacity*45/100 {
			m.t.Errorf("service %d has only %d of %d places", number, got, overloadCapacity)
		}
	}
	m.checkCounts()
}
