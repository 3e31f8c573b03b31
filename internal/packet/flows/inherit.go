package flows

import "math/bits"

// maxRuns bounds the runs whose tables a restart carries on. Each costs memory, and time for every unknown segment.
const maxRuns = 4

// An inheritance is the traces of earlier runs. It is immutable, and on the Go heap, so that it can
// be dropped while lcores read it.
type inheritance struct {
	runs []TracedRun
	// It was taken over at at, and lasts for left from then.
	at, left Millis
	// heirs is by the address of a service's losses, which pass to its successors.
	heirs map[*lossLog]*heir
}

// An heir is one service's part of an inheritance. A nil one has nothing.
type heir struct {
	at      Millis
	sources []traceSource
	weights [Kinds]struct {
		placer Placer
		left   Millis
	}
}

// A traceSource is a service of an earlier run.
type traceSource struct {
	run     *TracedRun
	service *TracedService
	// ids maps that run's backend ids to this one's.
	ids map[uint32]uint32
}

// Inherit takes over valid traces from an earlier run. Call it at most once.
func (s *Store) Inherit(t *Traces, names Directory, rules *Rules, now Millis) {
	in := &inheritance{runs: t.Runs, at: now, left: t.Left(), heirs: map[*lossLog]*heir{}}
	for i := range t.Runs {
		run := &t.Runs[i]
		for j := range run.Services {
			for _, number := range names.Overlapping(run.Services[j].Scope) {
				source := traceSource{run, &run.Services[j], map[uint32]uint32{}}
				for old, member := range source.service.Backends {
					if id := names.Backend(number, member); id != None {
						source.ids[old] = id
					}
				}
				h := in.add(rules.Services[number])
				h.sources = append(h.sources, source)
			}
		}
	}
	s.whileOpen(func() {
		for i := range t.Services {
			for _, number := range names.Overlapping(t.Services[i].Scope) {
				h := in.add(rules.Services[number])
				s.inheritLosses(h, &t.Services[i], number, names, rules)
				for kind := 0; t.Interim && kind < len(h.weights); kind++ {
					h.weights[kind].placer = rules.Services[number].Placer
				}
			}
		}
		s.inherited.Store(in)
	})
}

func (in *inheritance) add(service *Service) *heir {
	key := &service.losses[0]
	if in.heirs[key] == nil {
		in.heirs[key] = &heir{at: in.at}
	}
	return in.heirs[key]
}

// inheritLosses adds the counts to one of this run's tables, so that they fall as the flows come back or expire.
func (s *Store) inheritLosses(h *heir, lost *LostService, number uint16, names Directory, rules *Rules) {
	clock := clockOf(rules.Services[number].traceTimeout)
	for _, c := range lost.Counts {
		if id, stamp := names.Backend(number, c.Member), clock.stamp(h.at-c.Idle); id != None && clock.isLive(stamp, h.at) {
			s.overflows[conversationOverflow].flows[id].add(clock, stamp, c.N)
		}
	}
	for _, w := range lost.Weights {
		if placer := names.Placer(number, &w.Weights); placer != nil {
			h.weights[w.Kind].placer, h.weights[w.Kind].left = placer, w.Left
		}
	}
}

// expireInherited frees the tables of earlier runs once none of their flows can be alive.
func (s *Store) expireInherited(now Millis) {
	if in := s.inherited.Load(); in != nil && now.Since(in.at) >= in.left {
		s.inherited.Store(nil)
	}
}

func (s *Store) heir(service *Service) *heir {
	if in := s.inherited.Load(); in != nil {
		return in.heirs[&service.losses[0]]
	}
	return nil
}

// weightsOf is how an earlier run placed the flows of one kind whose traces it lost, and how much
// longer those can be alive. That is 0 if there are none.
func (h *heir) weightsOf(kind Kind, now Millis) (Placer, Millis) {
	if h == nil {
		return nil, 0
	}
	return h.weights[kind].placer, h.weights[kind].left.Since(now.Since(h.at))
}

// findTrace returns a trace as this run would have written it.
func (h *heir) findTrace(key *Key, number uint16, rules *Rules, now Millis) (trace, bool) {
	if h == nil {
		return 0, false
	}
	for i := range h.sources {
		if t, idle, ok := h.sources[i].find(key, now.Since(h.at)); ok && rules.owner(t.backend())&^Down == number {
			clock := rules.Services[number].traceClock(key)
			if stamp := clock.stamp(h.at - idle); clock.isLive(stamp, now) {
				return trace(stamp) | t, true
			}
		}
	}
	return 0, false
}

// find returns a trace with this run's backend id and no stamp, and how long its flow had been idle
// at the restart. As in Store.findTrace, a close comes last.
func (s *traceSource) find(key *Key, elapsed Millis) (best trace, idle Millis, found bool) {
	old, clock := Key{key.Client, key.Ports, s.service.KeyVIP}, clockOf(s.service.Timeout)
	if key.IsClient() {
		old, clock = old.ClientKey(s.service.FirstPort), clockOf(s.service.Persistence)
	} else if old.isUDP() != key.isUDP() { // a service of both protocols has a source for each
		return 0, 0, false
	}
	hash, kinds := (*secret)(&s.run.Secret).hash(&old), kindsOf(key)
	for i, table := range s.run.Tables {
		if elapsed >= s.service.Left[i] {
			continue
		}
		for _, word := range lines(table.Lines).of(hash) {
			t := trace(word ^ uint32(hash))
			if !clock.isLive(t.stamp(), s.run.Clock+elapsed) || (kinds&kindSet(table.Kinds))>>t.kind()&1 == 0 {
				continue
			}
			if id, ok := s.ids[t.backend()]; ok {
				if !found || !t.isClosed() {
					best, idle, found = trace(uint32(t.kind())<<kindShift|id), clock.idle(t.stamp(), s.run.Clock), true
				}
				break
			}
		}
		if found && !best.isClosed() {
			break
		}
	}
	return best, idle, found
}

// idle is the least time since a live stamp was made.
func (c stampClock) idle(stamp uint32, now Millis) Millis {
	units := Millis(bits.RotateLeft32(c.stamp(now)+1<<c.shift-stamp, -c.shift))
	return now.Since((now>>c.unit+2-units)<<c.unit - 1)
}
