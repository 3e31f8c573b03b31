package replay

import (
	"time"

	"github.com/cespare/xxhash/v2"

	"github.com/weir-lb/weir/internal/packet/wire"
)

const (
	// transitTime is the longest that a packet takes from one interface of a host to another.
	transitTime = 100 * time.Millisecond
	// stackTime is the longest that it takes from an interface to its bond, bridge or VLAN.
	stackTime = 50 * time.Microsecond
	// remembered is the least number of packets among which a duplicate is found.
	remembered = 1 << 14
)

// A tap is where in the host a packet was captured.
type tap struct {
	known, outgoing bool
	// place is an interface or a netfilter hook. vague says that the capture names neither.
	place uint32
	vague bool
}

// duplicates finds the packets that `tcpdump -i any` shows once for each interface that they cross.
// A packet that comes again by the same tap was really sent again.
type duplicates struct {
	newer, older map[uint64]firstSeen
	scratch      []byte
}

type firstSeen struct {
	tap tap
	at  time.Time
}

// has reports whether an IP packet is a duplicate, and otherwise remembers it.
func (d *duplicates) has(ip []byte, by tap, at time.Time) bool {
	key := d.key(ip)
	first, ok := d.newer[key]
	if !ok {
		first, ok = d.older[key]
	}
	if apart := at.Sub(first.at).Abs(); ok && (by != first.tap && apart <= transitTime || by.vague && apart <= stackTime) {
		return true
	}
	if d.newer == nil || len(d.newer) == remembered {
		d.older, d.newer = d.newer, map[uint64]firstSeen{}
	}
	d.newer[key] = firstSeen{by, at}
	return false
}

// key leaves out what routing changes, and the link's padding. The packet has a whole IP header.
func (d *duplicates) key(ip []byte) uint64 {
	if n := statedLength(ip); n >= wire.IPv4Size {
		ip = ip[:min(n, len(ip))]
	}
	d.scratch = append(d.scratch[:0], ip...)
	if b := d.scratch; isIPv4(b) {
		b[wire.IPv4TTL] = 0
		be.PutUint16(b[wire.IPv4Checksum:], 0)
	} else {
		b[wire.IPv6HopLimit] = 0
	}
	return xxhash.Sum64(d.scratch)
}
