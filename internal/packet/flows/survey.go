package flows

// A Survey is what the tables hold at one moment.
type Survey struct {
	// Flows has, for each backend id, the flows that would break without it, and Clients the clients
	// that persistence ties to it.
	Flows, Clients []uint32
	// Services is by number.
	Services []Usage
}

// Usage is one service's part of the tables.
type Usage struct {
	// Recent and Stored count its entries. Lost counts those that went to an overflow table since the start.
	Recent, Stored, Lost [Kinds]uint64
	// Overflow is its flows that count for a backend and are only in an overflow table.
	Overflow uint64
	// AtRisk has the kinds of which some flows may be alive although no table knows them.
	AtRisk [Kinds]bool
	// OldWeights says that some unknown segments are placed by earlier weights.
	OldWeights bool
}

// Survey counts the flows of the backends in rules. It leaves out TCP flows that are half-open or
// closed and have fallen quiet. A flow that is changing tables may count twice, but is never missed.
func (s *Store) Survey(rules *Rules, now Millis) Survey {
	ids := len(rules.Owners)
	out := Survey{make([]uint32, ids), make([]uint32, ids), make([]Usage, max(len(rules.Services), 1))}
	s.eachRecent(func(e *entry) { out.addRecent(e, rules, now) })
	s.mu.Lock()
	defer s.mu.Unlock()
	overflowed := make([]bool, len(out.Services))
	for number := 1; number < len(out.Services); number++ {
		service := rules.Services[number]
		overflowed[number] = service.lostWithin(2*service.traceTimeout, now) || s.heir(service) != nil
		s.addLosses(&out.Services[number], service, rules, now)
	}
	for id, owner := range rules.Owners {
		usage, counts := &out.Services[owner&^Down], &s.counts.backends[id]
		out.Flows[id] += uint32(counts.live)
		for p := range priorities {
			usage.Stored[p.kind()] += uint64(counts.flows[p])
			usage.Stored[KindClient] += uint64(counts.clients[p])
			out.Clients[id] += uint32(counts.clients[p])
		}
		if overflowed[owner&^Down] {
			n := s.overflowFlows(uint32(id), rules, now)
			out.Flows[id] += n
			usage.Overflow += uint64(n)
		}
	}
	return out
}

func (out *Survey) addRecent(e *entry, rules *Rules, now Millis) {
	id := e.state.backend()
	if rules.owner(id) == 0 {
		return
	}
	kind := e.state.kind(&e.key)
	out.Services[rules.owner(id)&^Down].Recent[kind]++
	switch {
	case kind == KindClient:
		out.Clients[id]++
	case e.state&tallied == 0 && (kind > KindClosed || now.Since(e.seen) < QuietTime):
		out.Flows[id]++
	}
}

func (s *Store) overflowFlows(id uint32, rules *Rules, now Millis) uint32 {
	n, clock := 0, clockOf(rules.service(state(id)).traceTimeout)
	for _, o := range s.overflows {
		n += o.flows[id].live(clock, now)
	}
	return uint32(max(n, 0))
}

func (s *Store) addLosses(u *Usage, service *Service, rules *Rules, now Millis) {
	for _, o := range s.overflows {
		for kind := range Kinds {
			u.Lost[kind] += service.losses[o.index].counts[kind].Load()
			if _, ok := service.forgotten(o, kind, rules, now); ok {
				u.AtRisk[kind] = true
			}
		}
	}
	for kind := range Kinds {
		if _, left := s.heir(service).weightsOf(kind, now); left > 0 {
			u.AtRisk[kind] = true
		}
	}
	u.OldWeights = s.UsesOldWeights(service, rules, now)
}

// AtRisk reports whether a backend's service may have connections that no table knows.
func (s *Store) AtRisk(backend uint32, rules *Rules, now Millis) bool {
	var u Usage
	if service := rules.service(state(backend)); service != nil {
		s.addLosses(&u, service, rules, now)
	}
	return u.AtRisk[KindConversation] || u.AtRisk[KindSilent]
}

// UsesOldWeights reports whether some lcore places unknown segments of a service by earlier weights.
func (s *Store) UsesOldWeights(service *Service, rules *Rules, now Millis) bool {
	if len(service.history) == 0 && s.heir(service) == nil {
		return false
	}
	for _, t := range s.trackers {
		if s.oldWeights(t.overflow, service, true, rules, now) != nil || s.oldWeights(t.overflow, service, false, rules, now) != nil {
			return true
		}
	}
	return false
}

// ResetBackend clears what is left of an id's earlier owner. No rules may have the id yet.
func (s *Store) ResetBackend(id uint32) {
	for _, o := range s.overflows {
		if o.flows[id] != (lostCount{}) { // reading leaves the page unmapped
			o.flows[id] = lostCount{}
		}
	}
}
