package route

import (
	"math/bits"
	"math/rand/v2"
	"net/netip"
	"sync/atomic"
)

// A Class numbers a set of next hops that many destinations share.
type Class uint16

// Static is the class of the destinations that the table's own routes serve.
const Static Class = 0

// A slot is one word, so that it is read whole: a tag of the address, an epoch and a class.
const (
	classBits = 12
	epochMask = 1<<20 - 1
	tagShift  = 32

	// MaxClasses is how many classes there can be.
	MaxClasses = 1 << classBits

	cacheSets = 1 << 16
	cacheWays = 4
	// An answer is fresh for minAge epochs whatever changes, and after maxAge a change makes it a guess.
	minAge = 2
	maxAge = 20
)

// Freshness says how far the route to a client can be trusted.
type Freshness uint8

// The degrees of freshness. Ask the host for the route unless it is Fresh.
const (
	// Fresh: the route is current.
	Fresh Freshness = iota
	// Stale: the route was right a moment ago.
	Stale
	// Guessed: the route is an old one, or the one that most clients have.
	Guessed
)

// A Cache remembers the class of the route to each recent client, in a fixed 2 MiB. The kernel's
// table may be too large to copy. One goroutine writes it while any number read.
type Cache struct {
	sets [cacheSets][cacheWays]atomic.Uint64
	seed [2]uint64
	// clock has the epoch in its high half, and the epochs since routes last changed in its low half.
	clock   atomic.Uint64
	version atomic.Uint64
	usual   [2]majority // for IPv4 and IPv6
}

// A majority is the class of most recent answers.
type majority struct {
	class atomic.Uint32
	lead  int
}

func (c *Cache) majority(like netip.Addr) *majority {
	if like.Is4() {
		return &c.usual[0]
	}
	return &c.usual[1]
}

// NewCache returns an empty cache.
func NewCache() *Cache {
	return &Cache{seed: [2]uint64{rand.Uint64(), rand.Uint64()}} //nolint:gosec // The runtime seeds it, and no output is shown.
}

func (c *Cache) locate(addr netip.Addr) (set *[cacheWays]atomic.Uint64, tag uint64) {
	key := keyOf(addr)
	hi, lo := bits.Mul64(key.hi^c.seed[0], key.lo^c.seed[1])
	hi, lo = bits.Mul64(hi^lo^uint64(addr.BitLen()), 0x9e3779b97f4a7c15)
	hash := hi ^ lo
	return &c.sets[hash%cacheSets], hash>>tagShift | 1 // an empty slot has tag 0
}

func slotAge(slot, clock uint64) uint64 { return (clock>>32 - slot>>classBits) & epochMask }

// Get returns the class of the route to addr. It does not allocate.
func (c *Cache) Get(addr netip.Addr) (Class, Freshness) {
	set, tag := c.locate(addr)
	for i := range set {
		slot := set[i].Load()
		if slot>>tagShift != tag {
			continue
		}
		class, clock := Class(slot%MaxClasses), c.clock.Load()
		switch age := slotAge(slot, clock); {
		case age <= max(clock&epochMask, minAge):
			return class, Fresh
		case age <= maxAge:
			return class, Stale
		}
		return class, Guessed
	}
	return Class(c.majority(addr).class.Load()), Guessed
}

// Put records an answer, in place of the oldest in its set if that is full.
func (c *Cache) Put(addr netip.Addr, class Class) {
	set, tag := c.locate(addr)
	clock, victim := c.clock.Load(), 0
	for i := range set {
		slot := set[i].Load()
		if slot == 0 || slot>>tagShift == tag {
			victim = i
			break
		}
		if slotAge(slot, clock) > slotAge(set[victim].Load(), clock) {
			victim = i
		}
	}
	set[victim].Store(tag<<tagShift | (clock>>32&epochMask)<<classBits | uint64(class))
}

// Vote counts towards the class that is guessed for unknown clients.
func (c *Cache) Vote(addr netip.Addr, class Class) {
	const maxLead = 64 // so that a new majority soon wins
	switch m := c.majority(addr); {
	case Class(m.class.Load()) == class:
		m.lead = min(m.lead+1, maxLead)
	case m.lead == 0:
		m.class.Store(uint32(class))
	default:
		m.lead--
	}
}

// Commit tells the readers that there are new answers.
func (c *Cache) Commit() { c.version.Add(1) }

// Advance starts the next epoch. If the routes have changed, earlier answers go stale.
func (c *Cache) Advance(changed bool) {
	clock := c.clock.Load()
	quiet := min(clock&epochMask+1, epochMask)
	if changed {
		quiet = 0
	}
	c.clock.Store((clock>>32+1)<<32 | quiet)
	c.Commit()
}
