package flows

import (
	"cmp"
	"slices"

	"github.com/weir-lb/weir/efd"
)

// The table keeps no lists. An eviction first decides from the counts which service and priority
// gives way to each new flow. Then one scan samples such flows, and the oldest of the sample go.
const (
	// sampleFactor is how many flows are sampled for each that goes.
	sampleFactor = 8
	// A priority is rare if it has under one entry in rareFactor. Finding those takes a long scan,
	// so all such scans together may pass through the table once in rareScanTime.
	rareFactor          = 64
	rareScanTime Millis = 250
)

// An eviction is a plan, and the working space to carry it out.
type eviction struct {
	// services is the counts as they will be afterwards, and active the numbers of those with flows.
	services []serviceCounts
	active   []uint16
	// share is an equal part of the table.
	share int32
	// largest has, for each tier, the service with the most flows that can give up one of that tier.
	// It is worked out again after fresh choices.
	largest [numTiers]uint16
	fresh   int
	// common is the fewest flows for which a scan is affordable now.
	common int32

	demands    []demand
	demandOf   map[demandKey]int
	candidates []candidate
	cursor     int
	key        Key // of the flow being considered; on the stack it would escape
	// rareCredit is how many entries the scans for rare priorities may still visit, as of creditAt.
	rareCredit int
	creditAt   Millis
}

type demandKey struct {
	service  uint16
	priority priority
}

// A demand is how many flows of one service and priority must go.
type demand struct{ evict, sample int }

type candidate struct {
	efd.Entry
	demand int
	idle   Millis
}

func (s *Store) beginEviction(now Millis) {
	e := &s.eviction
	e.services, e.active, e.demands, e.fresh = append(e.services[:0], s.counts.services...), e.active[:0], e.demands[:0], 0
	clear(e.demandOf)
	for number := 1; number < len(e.services); number++ {
		if e.services[number].total > 0 {
			e.active = append(e.active, uint16(number))
		}
	}
	e.share = int32(s.capacity / max(len(e.active), 2))
	earned := int(min(now.Since(e.creditAt), rareScanTime)) * s.capacity / int(rareScanTime)
	e.rareCredit, e.creditAt, e.common = min(e.rareCredit+earned, s.capacity), now, 1
	if e.rareCredit <= 0 && s.table.Len() > workLimit {
		e.common = int32(s.table.Len() / rareFactor)
	}
}

// floor is how much of the table a service can always have, if its lowest flows have this priority.
// Silent flows are often real, so they get more than those that have shown nothing.
func (e *eviction) floor(p priority) int32 {
	if p < silentFlow {
		return e.share / 8
	}
	return e.share / 2
}

// planRoom finds a flow that gives way to a new one, and reports whether there is any.
func (s *Store) planRoom(key *Key, value state, n note) bool {
	e, rules := &s.eviction, s.counts.rules
	number := rules.owner(value.backend()) &^ Down
	service := rules.Services[number]
	if service.Placer.Place(key) != value.backend() {
		n |= displaced
	}
	atLimit := service.MaxFlows > 0 && int(e.services[number].total) >= service.MaxFlows
	victim, ok := s.chooseVictim(number, priorityOf(value, n), atLimit)
	if ok {
		e.take(victim, s.counts.services)
		e.services[number].total++
	}
	return ok
}

// chooseVictim goes up the tiers. In each, the service with the most flows gives way first.
func (s *Store) chooseVictim(number uint16, p priority, atLimit bool) (demandKey, bool) {
	e := &s.eviction
	own, hasOwn := s.lowest(number, quietClosed, p+1)
	total := e.services[number].total
	// Trading one of a few weak flows for another is not worth a long scan.
	if hasOwn && own.priority == p && s.counts.services[number].byPriority[p] < total/rareFactor && s.table.Len() > workLimit {
		hasOwn = false
	}
	starved := total < e.floor(p) && (!hasOwn || total < e.floor(own.priority))
	for tier := 0; tier < numTiers && !atLimit && (tier <= p.tier() || starved); tier++ {
		other, ok := s.largestIn(tier)
		if ok && other.service != number && (tier == 0 || tier < p.tier() || e.services[other.service].total > total+1) {
			return other, true
		}
		if hasOwn && own.priority.tier() == tier && (tier == 0 || !starved) {
			break
		}
	}
	return own, hasOwn
}

// lowest is a service's first priority in a range that has flows to spare.
func (s *Store) lowest(number uint16, from, to priority) (demandKey, bool) {
	for p := from; p < to; p++ {
		if s.eviction.services[number].byPriority[p] > 0 && s.counts.services[number].byPriority[p] >= s.eviction.common {
			return demandKey{number, p}, true
		}
	}
	return demandKey{}, false
}

func (s *Store) largestIn(tier int) (demandKey, bool) {
	e := &s.eviction
	if e.fresh == 0 {
		e.largest, e.fresh = [numTiers]uint16{}, 1+len(e.active)/16
		for t := range numTiers {
			var most int32
			for _, number := range e.active {
				if total := e.services[number].total; total > most {
					if k, ok := s.lowest(number, tiers[t], tiers[t+1]); ok && (t == 0 || total > e.floor(k.priority)) {
						e.largest[t], most = number, total
					}
				}
			}
		}
	}
	if e.largest[tier] == 0 {
		return demandKey{}, false
	}
	return s.lowest(e.largest[tier], tiers[tier], tiers[tier+1])
}

// take adds one flow to the plan.
func (e *eviction) take(k demandKey, stored []serviceCounts) {
	i, ok := e.demandOf[k]
	if !ok {
		i = len(e.demands)
		e.demandOf[k], e.demands = i, append(e.demands, demand{})
	}
	d, counts := &e.demands[i], &e.services[k.service]
	d.evict++
	d.sample = min(d.sample+sampleFactor, int(stored[k.service].byPriority[k.priority]))
	counts.total--
	if counts.byPriority[k.priority]--; counts.byPriority[k.priority] == 0 {
		e.fresh = 0
	}
	e.fresh = max(e.fresh-1, 0)
}

// evictPlanned moves the planned flows to the overflow tables, or as many as turn out to rank that low.
func (s *Store) evictPlanned(now Millis) {
	e := &s.eviction
	s.sample(now)
	slices.SortFunc(e.candidates, func(a, b candidate) int { return cmp.Compare(b.idle, a.idle) })
	s.batch.reset()
	for _, c := range e.candidates {
		if d := &e.demands[c.demand]; d.evict > 0 {
			d.evict--
			key, n := keyOf(c.Key), note(*c.Note)
			value := state(c.Value ^ checkWord(s.secret.hash(&key)))
			// The trace comes first, so that an lcore finds the flow in one table or the other.
			s.lose(&key, value, n, now-c.idle, now)
			s.totals.Evicted++
			s.discard(&key, value, n)
		}
	}
	s.deleteBatch()
}

// sample scans on from where the last eviction stopped, for at most one pass.
func (s *Store) sample(now Millis) {
	const step = 64
	e, missing, wanted, rare := &s.eviction, 0, 0, false
	for k, i := range e.demandOf {
		missing, wanted = missing+e.demands[i].sample, wanted|1<<k.priority
		rare = rare || int(s.counts.services[k.service].byPriority[k.priority]) < s.table.Len()/rareFactor
	}
	e.candidates = e.candidates[:0]
	visit := func(entry efd.Entry) {
		n := note(*entry.Note)
		if n&unsettled == 0 && (wanted>>n.priority()&1 != 0 || n&counted == 0) && s.consider(entry, now) {
			missing--
		}
	}
	for start, wrapped := e.cursor, false; missing > 0 && (!wrapped || e.cursor < start); {
		n := step
		if wrapped {
			n = min(n, start-e.cursor)
		}
		if rare {
			e.rareCredit -= n
		}
		if e.cursor = s.table.Scan(e.cursor, n, visit); e.cursor == 0 {
			if wrapped {
				break
			}
			wrapped = true
		}
	}
}

// consider brings a flow's priority up to date, and adds it to the sample if the plan wants it.
func (s *Store) consider(entry efd.Entry, now Millis) bool {
	e, rules := &s.eviction, s.counts.rules
	e.key = keyOf(entry.Key)
	hash, n := s.secret.hash(&e.key), note(*entry.Note)
	value := state(entry.Value ^ checkWord(hash))
	k := demandKey{rules.owner(value.backend()) &^ Down, priorityOf(value, n)}
	i, ok := e.demandOf[k]
	if !ok || e.demands[i].sample == 0 {
		return false
	}
	idle := now.Since(n.time())
	if s.marked(classOf(&e.key, value), hash) {
		n, idle = n.credit(&e.key), 0
	}
	if n&displaced == 0 && rules.Services[k.service].Placer.Place(&e.key) != value.backend() {
		n |= displaced
	}
	if s.setNote(&e.key, value, entry.Note, n); priorityOf(value, n) != k.priority {
		return false
	}
	e.demands[i].sample--
	e.candidates = append(e.candidates, candidate{entry, i, idle})
	return true
}

func storedKind(key *Key, value state, n note) Kind {
	switch {
	case key.IsClient():
		return KindClient
	case value&closed != 0:
		return KindClosed
	}
	return n.rank().kind()
}

// lose moves a flow to one of the writer's overflow tables.
func (s *Store) lose(key *Key, value state, n note, seen, now Millis) {
	o, rules, kind := s.overflows[weakOverflow], s.counts.rules, storedKind(key, value, n)
	if n.rank() >= Conversation && kind != KindClosed {
		o = s.overflows[conversationOverflow]
	}
	if n&noHandshake != 0 {
		value |= midStream
	}
	if service := o.add(s.secret.hash(key), key, value, kind, seen, rules, now); service != nil {
		service.losses[o.index].note(kind, 1, service.lossTimeout(kind, rules), now)
	}
	s.pressure++
}

// trim evicts what a service holds beyond its max_flows, and reports whether it should be called again.
func (s *Store) trim(now Millis) bool {
	for _, number := range s.limited {
		excess := int(s.counts.services[number].total) - s.counts.rules.Services[number].MaxFlows
		if excess <= 0 {
			continue
		}
		s.beginEviction(now)
		s.eviction.common = 1
		for range min(excess, workLimit) {
			if victim, ok := s.lowest(number, quietClosed, priorities); ok {
				s.eviction.take(victim, s.counts.services)
			}
		}
		s.evictPlanned(now)
		return true
	}
	return false
}
