package flows

// Peek is what an lcore would find of a flow of this service, without leaving a trace. It reads
// the EFD table as lcores do, so it shares their rare false hits. The backend may be down.
func (s *Store) Peek(key Key, service uint16, now Millis) (f Flow, known bool) {
	s.whileOpen(func() {
		if e, ok := s.findRecent(&key); ok {
			f = e.flow(now)
		} else {
			value := state(s.table.Reader(0).Lookup(key.bytes()) ^ checkWord(s.secret.hash(&key)))
			f = Flow{key, uint32(value &^ closed), Traits{Closed: value&closed != 0}}
		}
		known = s.rules.Load().owner(f.Backend)&^Down == service
	})
	return f, known
}

// Hash is the tables' secret hash.
func (s *Store) Hash(k *Key) uint64 { return s.secret.hash(k) }
