package route

import (
	"net/netip"

	"github.com/weir-lb/weir/internal/packet/wire"
)

// Answers are the kernel's routes to single destinations. They stand in for a copy of its table.
type Answers struct {
	// Classes has the route of each class, or nil for Static and for a number not in use.
	// Of a route's prefix only the family counts.
	Classes []*Route
	// Pinned has the destinations that are always known, such as backends.
	Pinned map[netip.Addr]Class
	// Clients has the others.
	Clients *Cache
}

// SetAnswers puts answers before the routes. The caller must not change Pinned afterwards.
func (b *Builder) SetAnswers(a Answers) { b.answers = a }

func (b *Builder) buildClasses(t *Table) {
	t.pinned, t.clients = b.answers.Pinned, b.answers.Clients
	t.classes = make([]*fibEntry, len(b.answers.Classes))
	for i, r := range b.answers.Classes {
		if r != nil {
			t.classes[i] = b.resolve(t, []Route{*r})
		}
	}
}

// Client is Next for an address that need not be pinned, such as that of a client. It does not allocate.
func (t *Table) Client(dst netip.Addr, flow uint64) (Hop, Outcome, Freshness) {
	e, freshness := t.findClient(dst)
	hop, outcome := t.pick(e, dst, flow)
	return hop, outcome, freshness
}

// ClientHop is a quicker Client for a fresh route whose next hop is known. Otherwise it returns nil.
// The Hop belongs to the table. It may lack its Source, and for a client on the link its MAC is in mac instead.
func (t *Table) ClientHop(dst wire.Addr, flow uint64, mac *[6]byte) (hop *Hop, onLink bool) {
	var e *fibEntry
	freshness := Fresh
	switch {
	case t.clients != nil:
		e, freshness = t.findClient(dst.IP())
	case dst.Is4():
		e = t.v4.find(wireKey(dst))
	default:
		e = t.v6.find(wireKey(dst))
	}
	if e == nil || len(e.paths) == 0 || freshness != Fresh {
		return nil, false
	}
	p := &e.paths[0]
	if e.ecmp != nil {
		p = &e.paths[e.ecmp.Pick(flow)]
	}
	known := p.known
	if onLink = !p.gateway.IsValid(); onLink {
		*mac, known = t.mac(p.hop.Port, dst.IP())
	}
	if !known {
		return nil, false
	}
	return &p.hop, onLink
}

// ClientsVersion changes when Client may have new answers.
func (t *Table) ClientsVersion() uint64 {
	if t.clients == nil {
		return 0
	}
	return t.clients.version.Load()
}

func (t *Table) find(dst netip.Addr) *fibEntry {
	class, pinned := t.pinned[dst]
	if !pinned {
		e, _ := t.findClient(dst)
		return e
	}
	if class == Static {
		return t.longestMatch(dst)
	}
	return t.classes[class]
}

func (t *Table) findClient(dst netip.Addr) (*fibEntry, Freshness) {
	if t.clients == nil {
		return t.longestMatch(dst), Fresh
	}
	class, freshness := t.clients.Get(dst)
	if class == Static {
		return t.longestMatch(dst), freshness
	}
	// The cache is shared, so it may have a class that is newer than this table.
	if int(class) >= len(t.classes) || t.classes[class] == nil || t.classes[class].prefix.Addr().Is4() != dst.Is4() {
		return t.longestMatch(dst), Guessed
	}
	return t.classes[class], freshness
}
