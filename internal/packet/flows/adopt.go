package flows

// Adopt is Restore for the flows of another node, in the order in which that sent them. Shared is
// set on those that it had sent before.
func (s *Store) Adopt(flows []Flow, removal uint64, now Millis) (Restored, bool) {
	return s.enter(flows, removal, now, shared)
}

// endsLate reports whether f, though expired, is the close of a flow that still lingers here.
func (s *Store) endsLate(f *Flow) bool {
	if !f.Closed {
		return false
	}
	e, ok := s.table.Get(f.Key.bytes())
	if !ok {
		return false
	}
	hash := s.secret.hash(&f.Key)
	return state(e.Value^checkWord(hash)) == state(f.Backend) && !s.marked(openTCP, hash)
}

// yield reports whether another node's f is to be written, and if so takes what it replaces off the counts.
func (s *Store) yield(f *Flow, rules *Rules, now Millis) bool {
	if young, ok := s.findRecent(&f.Key); ok {
		if young.state&valueBits == f.value() {
			s.markShared(f, now)
		}
		return false
	}
	e, ok := s.table.Get(f.Key.bytes())
	if !ok || note(*e.Note)&unsettled != 0 {
		return true
	}
	old, n := s.stored(e, now), note(*e.Note)
	switch {
	case old.value() != f.value():
		if !supersedes(f, &old, n, rules) {
			return false
		}
		s.tally(&old.Key, old.value(), n, -1)
		*e.Note |= uint32(unsettled)
		return true
	case f.Idle < old.Idle:
		n = noteAt(now-f.Idle) | n&counted | adopted
	}
	*e.Note = uint32(n | shared)
	return false
}

// supersedes decides between another node's flow and a stored one with a different value.
func supersedes(f, old *Flow, n note, rules *Rules) bool {
	owner, fresher := rules.owner(old.Backend), f.Idle <= old.Idle
	switch {
	case old.Backend == f.Backend:
		// The marks cannot tell a flow that is served here from one that left a while ago, so a close
		// always holds. A refresh may have crossed the close on its way, and does not undo it.
		return f.Closed || fresher && !f.Shared
	case owner == 0 || owner&Down != 0:
		return true
	case old.Closed || old.Copy:
		return fresher
	}
	// The idle time of a saved flow leaves out the time that this node was down.
	return n&(adopted|shared) == adopted && old.Idle > 0 && !f.Closed
}
