package flows

// Connections that another table holds use the clients' entries through these.

// Persist replaces the backend of a packet that starts a connection by its client's, if the service has persistence.
func (t *Tracker) Persist(b *Burst, i int) { t.persist(b, i, t.rules.Services[b.Services[i]]) }

// KeepClient extends the entry of a live connection's client. If there is none, it adds one.
func (t *Tracker) KeepClient(flow *Key, number uint16, backend uint32) {
	if service := t.rules.Services[number]; service.Persistence > 0 && !service.Placer.Pinned(flow) {
		t.clientKey = service.ClientKey(flow)
		t.clientBackend(&t.clientKey, number, backend)
	}
}
