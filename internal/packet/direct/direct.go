// Package direct tells a nat backend's replies from the packets of its direct connections: those that it
// opens itself, and those to its own address. A node may never have seen a reply's flow, but its kernel
// routes the direct connections. So the table holds those, and all else is a reply.
//
// Programs in the kernel (package xdp) and lcores share the table's memory, so both reach the same
// verdict on a frame. [Table.Has] is the twin of the programs' code.
//
// A packet that the kernel routes to a backend leaves only a note of the sequence number that an answer
// would have. It takes that answer, or the backend's own SYN, to enter a TCP connection. So junk can
// neither push a connection out nor divert the replies of a TCP flow.
package direct

import (
	"encoding/binary"
	"sync/atomic"
	"time"

	"github.com/weir-lb/weir/internal/packet/wire"
)

// The table's layout: where each part starts, in buckets.
const (
	Buckets     = 1 << 15 // in each part
	Connections = 0
	Notes       = Buckets
	// Requests has the UDP flows whose replies look like a backend's own requests.
	Requests = 2 * Buckets
	// Summary is one bucket. Its first word is 0 until there is a connection or a note. Its second is the
	// tick at which the last UDP note expires.
	Summary = 3 * Buckets
	Size    = Summary + 1
)

const (
	// Multiplier mixes each word of a key into its hash.
	Multiplier = 0x2545f4914f6cdd1d
	// TickShift turns the kernel's monotonic nanoseconds into ticks of about a second.
	TickShift = 30
	// NoteLife and ConnectionLife are how many ticks an entry lasts.
	NoteLife, ConnectionLife = 60, 5 * 24 * 3600
	// ACK is TCP's flag, and AckNumber the offset of its number.
	ACK, AckNumber = 0x10, 8
)

// A Bucket has four entries. Each is the upper half of a hash above the tick at which it expires.
type Bucket [4]atomic.Uint64

// A Table is the lcores' view of the kernel's table.
type Table struct {
	Buckets *[Size]Bucket
	Seed    uint64
	// Boot is when the kernel's monotonic clock was 0.
	Boot time.Time
}

// A Tuple is a connection as the backend sees it.
type Tuple struct {
	Backend, Peer         wire.Addr
	BackendPort, PeerPort uint16
	Protocol              uint8
}

// A Packet comes from a backend's port, or is an ICMP error about one to it.
type Packet struct {
	Tuple
	// TCP is the header. It is nil for UDP and a later fragment.
	TCP []byte
	// Quoted says that TCP is what an ICMP error has of the peer's header.
	Quoted bool
	// LastServerPort is that of the backend's ports.
	LastServerPort uint16
}

// Has reports whether the packet belongs to a direct connection. A nil Table knows only a SYN for one.
func (t *Table) Has(p *Packet) bool {
	switch {
	case p.TCP != nil && !p.Quoted && p.TCP[wire.TCPFlags]&(wire.SYN|ACK) == wire.SYN:
		return true
	case t == nil:
		return false
	case p.LooksOutbound(p.LastServerPort) && t.find(Requests, t.hash(&p.Tuple)) == nil:
		return true
	case t.Buckets[Summary][0].Load() == 0:
		return false
	case p.Protocol == wire.UDP:
		return t.find(Notes, mix(t.hash(&p.Tuple), 0)) != nil
	}
	return t.hasSegment(p)
}

func (t *Table) hasSegment(p *Packet) bool {
	hash := t.hash(&p.Tuple)
	connection := t.find(Connections, hash)
	noted := func(at int, plus uint32) bool {
		return len(p.TCP) >= at+4 && t.find(Notes, mix(hash, uint64(binary.BigEndian.Uint32(p.TCP[at:])+plus))) != nil
	}
	switch {
	case p.TCP == nil, p.Quoted:
		return connection != nil || noted(wire.TCPSequence, 1)
	case p.TCP[wire.TCPFlags]&wire.SYN == 0:
		return connection != nil || noted(wire.TCPSequence, 0) || p.TCP[wire.TCPFlags]&wire.RST != 0 && noted(AckNumber, 0)
	case noted(AckNumber, 0):
		return true
	case connection != nil:
		connection.Store(0) // the client now uses this port for the VIP
	}
	return false
}

// Add enters a connection that the kernel has not seen. next is the peer's next sequence number, or 0 for UDP.
func (t *Table) Add(c *Tuple, next uint32) {
	hash, now := t.hash(c), t.Now()
	t.put(Notes, mix(hash, uint64(next)), now+NoteLife)
	if c.Protocol == wire.TCP {
		t.put(Connections, hash, now+ConnectionLife)
	} else {
		t.Buckets[Summary][1].Store(uint64(now + NoteLife))
	}
	t.Buckets[Summary][0].Store(1)
}

// HasDatagrams reports whether there may be a direct UDP connection.
func (t *Table) HasDatagrams() bool {
	last := t.Buckets[Summary][1].Load()
	return last != 0 && uint32(last) > t.Now()
}

// RemoveDatagrams ends a direct UDP connection, because its peer has turned to the VIP.
func (t *Table) RemoveDatagrams(c *Tuple) {
	if note := t.find(Notes, mix(t.hash(c), 0)); note != nil {
		note.Store(0)
	}
}

// AddRequest keeps the replies of a UDP flow from counting as outbound.
func (t *Table) AddRequest(c *Tuple, now uint32) { t.put(Requests, t.hash(c), now+ConnectionLife) }

// Now is the present tick.
func (t *Table) Now() uint32 { return uint32(time.Since(t.Boot) >> TickShift) }

func mix(hash, word uint64) uint64 {
	hash = (hash ^ word) * Multiplier
	return hash ^ hash>>32
}

func (t *Table) hash(c *Tuple) uint64 {
	hash := mix(mix(mix(mix(t.Seed, c.Backend.Hi), c.Backend.Lo), c.Peer.Hi), c.Peer.Lo)
	return mix(hash, uint64(c.BackendPort)<<24|uint64(c.PeerPort)<<8|uint64(c.Protocol))
}

func (t *Table) find(part, hash uint64) *atomic.Uint64 {
	bucket := &t.Buckets[part+hash%Buckets]
	for i := range bucket {
		if entry := bucket[i].Load(); entry>>32 == hash>>32 && uint32(entry) > t.Now() {
			return &bucket[i]
		}
	}
	return nil
}

// put renews an entry, or replaces the one that expires first.
func (t *Table) put(part, hash uint64, expiry uint32) {
	bucket := &t.Buckets[part+hash%Buckets]
	at := &bucket[0]
	for i := range bucket {
		entry := bucket[i].Load()
		if entry>>32 == hash>>32 {
			at = &bucket[i]
			break
		}
		if uint32(entry) < uint32(at.Load()) {
			at = &bucket[i]
		}
	}
	if entry := hash>>32<<32 | uint64(expiry); at.Load() != entry {
		at.Store(entry)
	}
}
