package flows

// Down is added to a service's number in Rules.Owners for a backend that must lose its flows.
const Down = 0x8000

// Rules is what the tables need to know of a snapshot. It is immutable.
type Rules struct {
	Version uint64
	// Removal is the latest version that dropped a backend, and Reload the latest with a new config.
	Removal, Reload uint64
	// Owners has the number of each backend id's service, counted from 1, or 0 for an unused id.
	Owners []uint16
	// Services is indexed by those numbers.
	Services []*Service
	Timeouts Timeouts
}

// owner takes an id or a whole decoded value less its closeBits, which may be anything.
func (r *Rules) owner(id uint32) uint16 {
	if int(id) < len(r.Owners) {
		return r.Owners[id]
	}
	return 0
}

// ownerOf is owner for a value of the EFD table. It refuses the one combination of closeBits that is never stored.
func (r *Rules) ownerOf(value state) uint16 {
	if value&closeBits == reset {
		return 0
	}
	return r.owner(uint32(value &^ closeBits))
}

// service is nil for a backend that was removed.
func (r *Rules) service(s state) *Service {
	if number := r.owner(s.backend()) &^ Down; number != 0 {
		return r.Services[number]
	}
	return nil
}

// timeout takes a state whose backend is in the rules.
func (r *Rules) timeout(c Class, s state) Millis {
	if c == Clients {
		return r.service(s).Persistence
	}
	return r.Timeouts[c]
}

// A Placer chooses backends for one service's new flows, by one set of weights. It must not allocate.
type Placer interface {
	// Place returns a backend's id, or None.
	Place(k *Key) uint32
	// Pinned reports whether a pin decides for this client.
	Pinned(k *Key) bool
}

// A Service is the rules of one service. Pass each new one to Store.Link before it is used.
type Service struct {
	Placer Placer
	// Port is the one of its ports that its clients' entries have.
	Port uint16
	// UDP says that it has no TCP.
	UDP bool
	// VIP and OtherVIP are 0 unless it has both protocols. Then they are those of its keys, and clients' entries have the first.
	VIP, OtherVIP uint32
	// Stateless services store nothing. Mark their backends as Down, so that no lookup finds their older flows.
	Stateless bool
	// MaxFlows limits its entries in the EFD table, unless it is 0.
	MaxFlows int
	// Persistence is how long a client keeps its backend after its last flow, or 0.
	Persistence Millis

	// traceTimeout and clientTimeout are how long the traces of its flows and clients last. They set the
	// unit of the time stamps, so they follow the config only while no trace can be alive.
	traceTimeout, clientTimeout Millis
	// losses has a log for each overflow table. It passes from each Service to its successor.
	losses []lossLog
	// history is the earlier weights under which flows were lost, oldest first. Placer has held from since.
	history []pastWeights
	since   Millis
}
