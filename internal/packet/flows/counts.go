package flows

// backendCounts is one backend's entries in the EFD table.
type backendCounts struct {
	// flows and clients count every entry, by priority.
	flows, clients [priorities]int32
	// live is the flows that would break without the backend.
	live int32
}

// serviceCounts is one service's entries in the EFD table.
type serviceCounts struct {
	byPriority [priorities]int32
	total      int32
}

// storeCounts describes the EFD table without a walk.
type storeCounts struct {
	backends []backendCounts // by id
	// services is by number, under rules. Number 0 has the flows of removed backends.
	services []serviceCounts
	rules    *Rules
	classes  [Classes]int
	// bare counts the open TCP flows of the lowest rank.
	bare int
}

// currentRules makes the writer use the newest rules, and returns them.
func (s *Store) currentRules() *Rules {
	c, rules := &s.counts, s.rules.Load()
	if rules == c.rules {
		return rules
	}
	c.rules, c.services = rules, append(c.services[:0], make([]serviceCounts, max(len(rules.Services), 1))...)
	s.limited = s.limited[:0]
	for id, owner := range rules.Owners {
		service, backend := &c.services[owner&^Down], &c.backends[id]
		for p := range priorities {
			n := backend.flows[p] + backend.clients[p]
			service.byPriority[p] += n
			service.total += n
		}
	}
	for number, service := range rules.Services {
		if number > 0 && service.MaxFlows > 0 {
			s.limited = append(s.limited, uint16(number))
		}
	}
	return rules
}

// tally adds a stored flow to the counts, or with by = -1 takes it off.
func (s *Store) tally(key *Key, value state, n note, by int32) {
	c, class, p := &s.counts, classOf(key, value), priorityOf(value, n)
	backend, service := &c.backends[value.backend()], &c.services[c.rules.owner(value.backend())&^Down]
	c.classes[class] += int(by)
	service.byPriority[p] += by
	service.total += by
	if class == Clients {
		backend.clients[p] += by
		return
	}
	if backend.flows[p] += by; n&counted != 0 {
		backend.live += by
	}
	if class == OpenTCP && n.rank() == Unconfirmed {
		c.bare += int(by)
	}
}

// setNote changes a stored flow's note, and the counts with it.
func (s *Store) setNote(key *Key, value state, at *uint32, after note) {
	if before := note(*at); (before^after)%noteStep != 0 {
		s.tally(key, value, before, -1)
		s.tally(key, value, after, 1)
	}
	*at = uint32(after)
}

// isAtLimit reports whether a backend's service holds all that its max_flows allows.
func (s *Store) isAtLimit(value state) bool {
	number := s.counts.rules.owner(value.backend()) &^ Down
	limit := s.counts.rules.Services[number].MaxFlows
	return limit > 0 && int(s.counts.services[number].total) >= limit
}
