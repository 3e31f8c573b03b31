package flows

// maxChanges bounds the changes that wait while other nodes are out of reach. Their copies of
// further flows are left to expire.
const maxChanges = 1 << 20

// sharing is what the writer keeps so that other nodes learn the fate of shared flows without a scan.
type sharing struct {
	changes []change // oldest first
	// young is the shared flows of the recent tables, which have no note, with the values that others have.
	young map[Key]state
}

// A change says that a flow no longer has the value that other nodes have.
type change struct {
	key  Key
	told state
	at   Millis
}

func (s *Store) noteChange(key *Key, told state, now Millis) {
	if len(s.sharing.changes) < maxChanges {
		s.sharing.changes = append(s.sharing.changes, change{*key, told, now})
	}
}

// MarkShared notes that other nodes have these flows. One that has changed meanwhile goes to Changes.
func (s *Store) MarkShared(flows []Flow, now Millis) {
	s.whileOpen(func() {
		for i := range flows {
			s.markShared(&flows[i], now)
		}
	})
}

func (s *Store) markShared(f *Flow, now Millis) {
	if !s.isRecent(&f.Key) {
		s.markStored(&f.Key, f.value(), now)
		return
	}
	if s.sharing.young == nil {
		s.sharing.young = map[Key]state{}
	}
	s.sharing.young[f.Key] = f.value()
}

func (s *Store) markStored(key *Key, told state, now Millis) {
	e, ok := s.table.Get(key.bytes())
	if ok {
		*e.Note |= uint32(shared)
	}
	if !ok && told&closed == 0 || ok && state(e.Value^checkWord(s.secret.hash(key))) != told {
		s.noteChange(key, told, now)
	}
}

func (s *Store) isShared(young *entry) bool {
	if _, ok := s.sharing.young[young.key]; ok || young.state&stale == 0 {
		return ok
	}
	e, ok := s.table.Get(young.key.bytes())
	return ok && note(*e.Note)&shared != 0
}

// followYoung looks for changes to the shared flows of the recent tables. The writer never sees
// those that close before they are promoted.
func (s *Store) followYoung(now Millis) {
	for key, told := range s.sharing.young {
		switch e, ok := s.findRecent(&key); {
		case !ok:
			s.markStored(&key, told, now)
			delete(s.sharing.young, key)
		case e.state.isHalfOpen(): // its tuple is being reused
		case e.state&valueBits != told:
			s.noteChange(&key, told, now)
			s.sharing.young[key] = e.state & valueBits
		}
	}
}

// Changes is like Walk, for the shared flows that have closed or moved. One that has moved comes
// twice: closed on its old backend, and then as it is. A slice that visit refuses is kept for the
// next call. Only one goroutine may call it.
func (w *Scan) Changes(s *Store, now Millis, visit func([]Flow) bool) bool {
	var left int
	open := s.whileOpen(func() {
		s.followYoung(now)
		left = len(s.sharing.changes)
	})
	for open && left > 0 {
		n := min(left, ScanSlice/2)
		w.flows, left = w.flows[:0], left-n
		open = s.whileOpen(func() {
			for i := range n {
				w.addChange(s, &s.sharing.changes[i], now)
			}
		}) && visit(w.flows) && s.whileOpen(func() { s.sharing.changes = s.sharing.changes[n:] })
	}
	return open
}

func (w *Scan) addChange(s *Store, c *change, now Millis) {
	var f Flow
	young, known := s.findRecent(&c.key)
	if known = known && !young.state.isHalfOpen(); known {
		f = young.flow(now)
	} else if e, ok := s.table.Get(c.key.bytes()); ok {
		f, known = s.stored(e, now), true
	}
	if c.told&closed == 0 && (!known || f.Backend != c.told.backend()) {
		w.flows = append(w.flows, Flow{c.key, c.told.backend(), Traits{Idle: now.Since(c.at), Closed: true}})
	}
	if known {
		w.flows = append(w.flows, f)
	}
}
