package flows

// With persistence, each client of a service has an entry in the same tables as the flows. Its new
// flows go to that entry's backend. Packets of stored flows never touch it: the sweep keeps it alive.

const clientBit = 1 << 31

// IsClient reports whether the key is that of a client's entry.
func (k *Key) IsClient() bool { return k.VIP&clientBit != 0 }

// ClientKey is the key of the entry for this flow's client, in the service whose Port is port.
func (k *Key) ClientKey(port uint16) Key {
	return Key{Client: k.Client, Ports: uint32(port), VIP: k.VIP | clientBit}
}

// ClientKey is the key of the entry for a flow's client. All the service's ports and protocols share it.
func (s *Service) ClientKey(flow *Key) Key {
	key := flow.ClientKey(s.Port)
	if s.VIP != 0 {
		key.VIP = s.VIP | clientBit
	}
	return key
}

// FlowKey undoes ClientKey, but for the ports.
func (k *Key) FlowKey() Key { return Key{k.Client, k.Ports, k.VIP &^ clientBit} }

// persist replaces the backend in the burst by the client's, or else makes it the client's.
func (t *Tracker) persist(b *Burst, i int, service *Service) {
	if service.Persistence > 0 && b.Events[i]&Related == 0 && !b.isNamed(i) && !service.Placer.Pinned(&b.Keys[i]) {
		t.clientKey = service.ClientKey(&b.Keys[i])
		b.Backends[i] = t.clientBackend(&t.clientKey, b.Services[i], b.Backends[i])
	}
}

func (t *Tracker) clientBackend(key *Key, service uint16, pick uint32) uint32 {
	hash := t.secret.hash(key)
	if at := t.recent.find(hash, key, 0); at != noSlot {
		e := t.recent.at(at)
		if t.rules.owner(e.state.backend()) != service {
			if pick == None {
				return None
			}
			t.recent.set(at, e.state&^idBits|state(pick))
		}
		e.seen = t.now
		return e.state.backend()
	}
	s := midStream | confirmed
	switch id := t.reader.Lookup(key.bytes()) ^ checkWord(hash); t.rules.owner(id) {
	case service:
		t.activity.marks[Clients].mark(hash)
		return id
	case service | Down:
		s |= stale
	default:
		t.flushedLosses(service)
		if found, ok := t.store.findTrace(t.overflow, hash, key, service, t.rules, t.now); ok && t.rules.owner(found.backend()) == service {
			pick, s = found.backend(), s|resumedBits(key)
		}
	}
	if pick == None {
		return None
	}
	// The client's next flow may reach another lcore, so the entry does not wait to be stored.
	if at := t.insert(hash, key, s|state(pick)); at != noSlot {
		t.requestInsert(at)
	} else {
		t.lose(hash, key, s|state(pick), t.now)
	}
	return pick
}

// touchClient notes that a flow's client is active.
func (t *Tracker) touchClient(flow *Key, number uint16) {
	if service := t.rules.Services[number]; service.Persistence > 0 {
		key := service.ClientKey(flow)
		t.activity.marks[Clients].mark(t.secret.hash(&key))
	}
}

// keepClient extends the entry of a stored flow's client. If there is none, the sweep adds one.
func (s *Store) keepClient(flow *Key, value state, n note, service *Service, now Millis) {
	key, active := service.ClientKey(flow), now
	if value&closed != 0 {
		active = n.time()
	}
	e, ok := s.table.Get(key.bytes())
	if !ok {
		if value&closed == 0 && n&counted != 0 && n.rank() > Unconfirmed && !service.Placer.Pinned(flow) {
			s.sweep.addClient(key, value, n)
		}
		return
	}
	after := note(*e.Note).merge(n)
	if active.Since(after.time()) > 0 {
		// A copy of another node's flow must not make the entry pass for one that is served here.
		after = after.at(active) &^ (adopted &^ n)
	}
	s.setNote(&key, state(e.Value^checkWord(s.secret.hash(&key))), e.Note, after)
}

func (w *sweep) addClient(key Key, value state, n note) {
	if _, dup := w.clientKeys[key]; !dup {
		w.clientKeys[key] = struct{}{}
		s := value&idBits | confirmed | hasData
		if n&noHandshake != 0 || key.isUDP() {
			s |= midStream | resumed
		}
		w.clients = append(w.clients, insertRequest{entry: entry{key: key, state: s}})
	}
}
