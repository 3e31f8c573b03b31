package flows

import (
	"net/netip"

	"github.com/weir-lb/weir/internal/packet/wire"
)

// A Place is a backend in a service, named so that another run or another node understands it.
type Place struct {
	VIP      netip.Addr
	Protocol uint8
	// Service is only for display: VIP, Protocol and a record's Port decide the service.
	Service, Backend string
	// Server is the backend's address and port, by which it is known after a rename. It may be zero.
	Server netip.AddrPort
}

// A Record is a flow without any id that only one run knows.
type Record struct {
	Client           wire.Addr
	ClientPort, Port uint16
	// Place is an index into the places that come with the record.
	Place uint32
	Traits
	// Persistence says that this is a client's entry and no flow. Its ClientPort is 0.
	Persistence bool
	// Displaced says that HRW and the pins would not pick this backend now.
	Displaced bool
}

// Traits is what the tables know of a flow besides its backend.
type Traits struct {
	// Idle is the least time since its last packet.
	Idle Millis
	Rank Rank
	// Reset says that the flow was Closed by RST.
	Closed, Reset bool
	// MidStream says that an open TCP flow has shown no handshake.
	MidStream bool
	// Young flows are in a recent table. Of those, Unconfirmed ones have yet to show a second
	// packet, and HalfOpen ones have sent only SYNs.
	Young, Unconfirmed, HalfOpen bool
	// Shared flows are known to other nodes. A Copy is one whose latest packet went through another.
	Shared, Copy bool
}

func (s state) traits() Traits { return Traits{Closed: s&closed != 0, Reset: s&reset != 0} }

// A Flow is a copy of what the tables hold for one key.
type Flow struct {
	Key     Key
	Backend uint32
	Traits
}

// Restored counts what became of the records that were offered to the tables.
type Restored struct {
	Entered int
	// Known flows were there already and keep their backend.
	Known int
	// Gone flows have lost their service or backend.
	Gone, Expired, NoRoom int
}

// Add adds other's counts.
func (r *Restored) Add(other Restored) {
	r.Entered += other.Entered
	r.Known += other.Known
	r.Gone += other.Gone
	r.Expired += other.Expired
	r.NoRoom += other.NoRoom
}
