package flows

// admit reports whether a saved flow, or with flag = shared another node's, is to be written.
// If so, it takes the flow that this replaces off the counts.
func (s *Store) admit(f *Flow, flag note, rules *Rules, now Millis) bool {
	if young, ok := s.findRecent(&f.Key); ok {
		if flag == shared && young.state&valueBits&^reset == f.value()&^reset {
			s.markShared(f, now)
		}
		return false
	}
	if s.table.Len() == 0 {
		return true
	}
	e, ok := s.table.Get(f.Key.bytes())
	if !ok || note(*e.Note)&unsettled != 0 {
		return true
	}
	old, n := s.stored(e, now), note(*e.Note)
	if old.value()&^reset == f.value()&^reset {
		if f.Idle < old.Idle {
			if n = n.at(now - f.Idle); flag == shared {
				n |= adopted
			}
		}
		s.setNote(&f.Key, old.value(), e.Note, n.raise(f.Rank)|flag)
		return false
	}
	if !s.supersedes(f, &old, n, flag, rules) {
		return false
	}
	s.tally(&old.Key, old.value(), n, -1)
	*e.Note |= uint32(unsettled)
	return true
}

// supersedes reports whether f replaces a stored flow that has another backend, or differs in being closed.
func (s *Store) supersedes(f, old *Flow, n, flag note, rules *Rules) bool {
	owner, fresh := rules.owner(old.Backend), f.Idle < old.Idle+noteStep // a note's time is rounded
	switch {
	case old.Backend != f.Backend && (owner == 0 || owner&Down != 0):
		return true
	case flag != shared:
		return f.Idle < old.Idle && (old.Closed || n&adopted != 0)
	case old.Backend == f.Backend:
		// A close always wins, because the marks cannot tell whether the flow is still served here.
		// A refresh may have been sent before the close arrived, so it does not reopen the flow.
		return f.Closed || fresh && !f.Shared
	case old.Closed || old.Copy:
		return fresh
	}
	// A flow from the state file looks fresher than it is, because downtime does not count as idle time.
	return n&(adopted|shared) == adopted && !f.Closed && !s.marked(classOf(&f.Key, old.value()), s.secret.hash(&f.Key))
}

// endsLate reports whether f, though expired, is the close of a flow that is still open here.
func (s *Store) endsLate(f *Flow) bool {
	return f.Closed && s.storedValue(&f.Key) == state(f.Backend) && !s.marked(OpenTCP, s.secret.hash(&f.Key))
}
