package flows

// A router can move a flow to another node, where it then closes. The first node would count it
// until it expires, so nodes tell each other of the closes of flows that may have moved.

// maxCloses bounds the closes that wait to be sent. The other nodes leave further ones to expire.
const maxCloses = 1 << 16

// ReportCloses makes the store collect closes for Closes: those of stored flows, and of young ones
// that began elsewhere. Those of shared flows go to Changes instead.
func (s *Store) ReportCloses() { s.reportCloses.Store(true) }

func (s *Store) noteClose(key *Key, value state) {
	if s.reportCloses.Load() && len(s.closes) < maxCloses {
		s.closes = append(s.closes, Flow{*key, value.backend(), value.traits()})
	}
}

// Closes is like Walk, for the closes that were collected since the last call.
func (w *Scan) Closes(s *Store, _ Millis, visit func([]Flow) bool) bool {
	return s.whileOpen(func() { w.flows, s.closes = append(w.flows[:0], s.closes...), s.closes[:0] }) &&
		(len(w.flows) == 0 || visit(w.flows))
}

// AdoptCloses is Adopt for another node's Closes. It skips the flows that are not stored here as open.
// It overwrites flows.
func (s *Store) AdoptCloses(flows []Flow, removal uint64, now Millis) (Restored, bool) {
	open := flows[:0]
	s.whileOpen(func() {
		for i := range flows {
			if f := &flows[i]; f.Closed && s.storedValue(&f.Key) == state(f.Backend) {
				open = append(open, *f)
				// If it was shared while the close was on its way, other nodes have it as open again.
				if e, _ := s.table.Get(f.Key.bytes()); note(*e.Note)&shared != 0 {
					s.noteChange(&f.Key, state(f.Backend), now)
				}
			}
		}
	})
	return s.Adopt(open, removal, now)
}

// storedValue is all ones for a flow that is not in the EFD table.
func (s *Store) storedValue(key *Key) state {
	if e, ok := s.table.Get(key.bytes()); ok {
		return state(e.Value ^ checkWord(s.secret.hash(key)))
	}
	return ^state(0)
}
