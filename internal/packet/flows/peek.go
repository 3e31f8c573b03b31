package flows

import "github.com/weir-lb/weir/efd"

// A Source is what names the backend of a flow's next packet.
type Source uint8

// The sources, in the order in which an lcore asks them.
const (
	NoSource Source = iota
	FromRecent
	FromEFD
	FromOverflow
	FromClient
	FromOldWeights
)

// Peek is what an lcore would find for a flow's next packet, unless that is a SYN. It changes
// nothing. It reads the tables as lcores do, so it shares their rare false hits. The backend may be down.
func (s *Store) Peek(key Key, number uint16, rules *Rules, now Millis) (f Flow, from Source) {
	s.whileOpen(func() {
		service := rules.Services[number]
		if service.Stateless {
			return
		}
		if f, from = s.peekTables(s.table.Reader(0), &key, number, rules, now); from != NoSource {
			return
		}
		if f, from = s.peekClient(&key, number, rules, now); from != NoSource {
			return
		}
		if key.isUDP() {
			return
		}
		for _, t := range s.trackers {
			if old := s.oldWeights(t.overflow, service, false, rules, now); old != nil && rules.owner(old.Place(&key)) == number {
				f, from = Flow{Key: key, Backend: old.Place(&key)}, FromOldWeights
			}
		}
	})
	return f, from
}

// PeekClient is the backend that persistence ties a flow's client to, if any.
func (s *Store) PeekClient(key Key, number uint16, rules *Rules, now Millis) (backend uint32, ok bool) {
	s.whileOpen(func() {
		f, from := s.peekClient(&key, number, rules, now)
		backend, ok = f.Backend, from != NoSource
	})
	return backend, ok
}

func (s *Store) peekClient(key *Key, number uint16, rules *Rules, now Millis) (Flow, Source) {
	if service := rules.Services[number]; service.Persistence > 0 && !service.Placer.Pinned(key) {
		client := service.ClientKey(key)
		if f, from := s.peekTables(s.table.Reader(0), &client, number, rules, now); from != NoSource && rules.owner(f.Backend) == number {
			return f, FromClient
		}
	}
	return Flow{}, NoSource
}

func (s *Store) peekTables(reader *efd.Reader, key *Key, number uint16, rules *Rules, now Millis) (Flow, Source) {
	if e, ok := s.findRecent(key); ok && rules.ownerOf(e.state&valueBits)&^Down == number {
		return e.flow(now), FromRecent
	}
	hash := s.secret.hash(key)
	if value := state(reader.Lookup(key.bytes()) ^ checkWord(hash)); rules.ownerOf(value)&^Down == number {
		return Flow{*key, value.backend(), value.traits()}, FromEFD
	}
	for _, t := range s.trackers {
		if found, ok := s.findTrace(t.overflow, hash, key, number, rules, now); ok {
			return Flow{*key, found.backend(), found.state().traits()}, FromOverflow
		}
	}
	return Flow{}, NoSource
}

// Hash is the tables' secret hash.
func (s *Store) Hash(k *Key) uint64 { return s.secret.hash(k) }

// Knows reports whether any lcore's tables have the flow of packet i, open or closed.
func (t *Tracker) Knows(b *Burst, i int) bool {
	t.flushedLosses(b.Services[i])
	_, from := t.store.peekTables(t.reader, &b.Keys[i], b.Services[i], t.rules, t.now)
	return from != NoSource
}
