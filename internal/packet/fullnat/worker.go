package fullnat

import (
	"math/bits"
	"sync/atomic"

	"github.com/weir-lb/weir/internal/packet/flows"
)

// The ports of each source. Every server address and port has them all to itself.
const (
	FirstPort = 1024
	Ports     = 1<<16 - FirstPort
)

// Ports are drawn at random. After minTries, a connection takes the port of a spare one if it has met
// any. A search that fails is paid out of a budget, so that a server without ports cannot stall the
// lcore. While that is spent, searches end after shortTries.
const (
	minTries      = 4
	shortTries    = 16
	maxTries      = 1024
	triesPerMilli = 1024
)

// A Worker is one lcore's part of the table. Only that lcore calls its own methods.
type Worker struct {
	*Table
	// Rules must be set before any other use.
	Rules *Rules

	// It owns the slots from first to end, and has never used those from unused on.
	first, unused, end uint32
	// freed starts a list of so many free slots.
	freed, freedCount uint32
	// hand is the next slot to consider for eviction, and swept the next for expiry.
	hand, swept uint32
	now         flows.Millis
	tries       int
	draws       uint64
	opened      uint64
	// keys and hashes are working space for a burst.
	keys   [flows.BurstSize]flows.Key
	hashes [2 * flows.BurstSize]uint64
	ahead  lookahead
	_      [64]byte
}

// A Request asks for a new connection.
type Request struct {
	// Keys has the client's key, and the server's without its source and that port.
	Keys [2]flows.Key
	// Hash is that of the client's key.
	Hash uint64
	// Sources has the VIP ids that the server's key may get, less their protocol's bit.
	Sources []uint32
	Backend uint32
	// ISN is the sequence number of the client's SYN.
	ISN uint32

	serverHash uint64
}

// An Outcome says whether a connection was opened, or what it lacked.
type Outcome uint8

// The outcomes.
const (
	Opened Outcome = iota
	NoPort
	NoRoom
)

// Prepare makes room for up to a burst of requests and draws their first ports.
func (w *Worker) Prepare(requests []Request) {
	for i := range requests {
		w.keys[i] = requests[i].Keys[Server]
		w.draw(&requests[i], &w.keys[i])
	}
	w.HashAll(w.keys[:len(requests)], w.hashes[:])
	for i := range requests {
		r, drawn := &requests[i], &w.keys[i]
		r.Keys[Server].VIP, r.Keys[Server].Ports, r.serverHash = drawn.VIP, drawn.Ports, w.hashes[i]
	}
	w.reserve(len(requests)) // while the buckets load
	// A port that seems taken is drawn again now, so that Open seldom waits for memory.
	var slots [flows.BurstSize]uint32
	for i := range requests {
		w.hashes[i] = requests[i].serverHash
	}
	w.Guess(w.hashes[:len(requests)], slots[:])
	for i := range requests {
		if r := &requests[i]; slots[i] != 0 {
			w.draw(r, &r.Keys[Server])
			w.HashAll(r.Keys[Server:], w.hashes[:])
			r.serverHash = w.hashes[0]
		}
	}
}

// draw gives a server's key a source and a port.
func (w *Worker) draw(r *Request, key *flows.Key) {
	w.draws++
	random := flows.Mix(r.Hash^w.secret[0], (w.draws^w.secret[1])*golden)
	key.VIP = r.Sources[random>>32*uint64(len(r.Sources))>>32] | r.Keys[Client].VIP&1
	key.Ports = key.Ports&^0xffff | uint32(FirstPort+uint64(uint32(random))*Ports>>32)
}

// TryOpen is a quicker Open for the usual case: there is room, and neither key can be in the index. It reports whether
// it has opened the connection, whose server's key is then the request's.
func (w *Worker) TryOpen(r *Request) bool {
	t := w.Table
	client, server := t.bucket(r.Hash), t.bucket(r.serverHash)
	words := client.survey(server, t.word(r.Hash, 0), t.word(r.serverHash, 0), t.slotMask, w.ahead.hint())
	if words>>32 != 0 || uint16(words) == 0 || uint16(words>>bucketSize) == 0 || client == server || w.room() == 0 ||
		t.maySpill(r.Hash) || t.maySpill(r.serverHash) {
		return false
	}
	if !t.alone {
		var c Conn
		return w.claim(r, opening, &c) == Opened
	}
	slot, _ := w.fill(r, opening)
	client[bits.TrailingZeros64(words)%bucketSize] = t.word(r.Hash, slot)
	server[bits.TrailingZeros64(words>>bucketSize)%bucketSize] = t.word(r.serverHash, slot)
	w.opened++
	return true
}

// Open gives a prepared request a port, and fills in c as the client's packet would find it.
func (w *Worker) Open(r *Request, c *Conn) Outcome {
	if w.room() == 0 {
		if w.reserve(1); w.room() == 0 {
			return NoRoom
		}
	}
	var holder, victim Conn
	var victimKey flows.Key
	for try := 1; ; try++ {
		if !w.Find(Server, &r.Keys[Server], r.serverHash, &holder) {
			if outcome := w.claim(r, opening, c); outcome != NoPort {
				return outcome
			}
		} else if w.isSpare(holder.entry, holder.state) && (victim.entry == nil || holder.entry.idle(w.now) > victim.entry.idle(w.now)) {
			victim, victimKey = holder, r.Keys[Server]
		}
		if try >= minTries && victim.entry != nil {
			break
		}
		if try == maxTries || try >= shortTries && w.tries == 0 {
			w.tries = max(w.tries-try, 0)
			return NoPort
		}
		w.draw(r, &r.Keys[Server])
		r.serverHash = w.Hash(&r.Keys[Server])
	}
	if !victim.swap(victim.state.in(dead)) {
		return NoPort
	}
	r.Keys[Server], r.serverHash = victimKey, w.Hash(&victimKey)
	// In a flood each port changes hands many times in a lap, so the victim cannot wait for the sweep.
	if victim.slot < w.first || victim.slot >= w.end {
		w.unlink(r.serverHash, victim.slot)
		w.unlink(w.Hash(&victim.Peer), victim.slot)
	} else if w.retire(victim.entry, victim.state) {
		w.release(victim.slot, w.Hash(&victim.Peer), r.serverHash)
	}
	return w.claim(r, opening, c)
}

// claim enters a connection whose port was free. Two lcores may want one port at once, so each looks for the other
// after it has entered its own. At least one of them then gives way.
func (w *Worker) claim(r *Request, p phase, c *Conn) Outcome {
	slot, s := w.fill(r, p)
	e := &w.entries[slot]
	outcome := NoPort
	if w.link(r.serverHash, slot) && (w.alone || !w.findOther(Server, &r.Keys[Server], r.serverHash, slot, c)) {
		if outcome = NoRoom; p == detached || w.link(r.Hash, slot) {
			c.Peer, c.entry, c.slot, c.state = r.Keys[Server], e, slot, s
			w.opened++
			return Opened
		}
	}
	atomic.StoreUint32(&e.state, uint32(s.in(free)))
	w.release(slot, r.Hash, r.serverHash)
	return outcome
}

// fill takes a free entry for a request.
func (w *Worker) fill(r *Request, p phase) (uint32, state) {
	slot := w.take()
	w.ahead.forget(slot)
	e := &w.entries[slot]
	s := (state(e.state)&generationBits + generation | state(r.Backend)).in(p)
	e.state = uint32(s.in(free)) // a reader that still looks at the old keys must notice
	e.keys = r.Keys
	e.seen, e.isn[Client], e.isn[Server] = uint32(w.now), r.ISN, 0
	if isUDP(&r.Keys[Client]) {
		e.isn[Client] = uint32(w.now) // when it began
	}
	if storesInOrder {
		e.state = uint32(s)
	} else {
		atomic.StoreUint32(&e.state, uint32(s))
	}
	return slot, s
}

func (w *Worker) room() int { return int(w.freedCount + w.end - w.unused) }

func (w *Worker) take() uint32 {
	if w.freedCount == 0 {
		atomic.StoreUint32(&w.unused, w.unused+1) // Walk reads it
		return w.unused - 1
	}
	slot := w.freed
	w.freed, w.freedCount = w.entries[slot].isn[0], w.freedCount-1
	return slot
}

// release takes a free entry out of the index, and lists it for reuse.
func (w *Worker) release(slot uint32, clientHash, serverHash uint64) {
	w.unlink(clientHash, slot)
	w.unlink(serverHash, slot)
	w.list(slot)
}

func (w *Worker) list(slot uint32) {
	w.entries[slot].isn[0], w.freed, w.freedCount = w.freed, slot, w.freedCount+1
}
