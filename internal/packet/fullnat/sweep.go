package fullnat

import (
	"slices"
	"sync/atomic"

	"github.com/weir-lb/weir/internal/packet/flows"
)

const (
	// handshakeTime is how long a TCP connection may wait for the next step of its handshake.
	handshakeTime flows.Millis = 30_000
	// evictionScan is how many entries a full worker looks at for each one that it needs.
	evictionScan = 64
	// MaxLap is the longest time between two visits of the sweep.
	MaxLap flows.Millis = 4000
)

// Rules say how long connections last. They are immutable.
type Rules struct {
	// TCP and UDP are the idle timeouts.
	TCP, UDP flows.Millis
	// TimeWait is how long a closed connection holds its port, by backend id. Longest stands in for a missing one.
	TimeWait []flows.Millis
	Longest  flows.Millis
	// Lap is the time in which the sweep visits every connection.
	Lap flows.Millis
}

// hold adds an eighth, by which Linux's timers may be late.
func (r *Rules) hold(s state) flows.Millis {
	wait := r.Longest
	if id := int(s & backendBits); id < len(r.TimeWait) && r.TimeWait[id] != 0 {
		wait = r.TimeWait[id]
	}
	return wait + wait/8
}

// lifetime is the idle time after which a connection is forgotten.
func (r *Rules) lifetime(udp bool, s state) flows.Millis {
	switch p := s.phase(); {
	case udp:
		return r.UDP
	case p == open, p == aborted:
		return max(r.TCP, r.hold(s)) // never sooner than a closed one, in case its end was missed
	case p == opening, p == answered:
		return handshakeTime
	}
	return r.hold(s)
}

// isSpare reports whether a connection must give its port or entry to a new one that finds no other.
func (r *Rules) isSpare(udp bool, s state, idle flows.Millis) bool {
	switch p := s.phase(); {
	case p == dead:
		return true
	case s.isSteady():
		return idle > r.lifetime(udp, s)+seenStep
	case udp: // not at once, or its answer would go to another client
		return idle > flows.QuietTime
	case p == opening, p == answered:
		return true
	}
	return idle > r.hold(s)+seenStep
}

func (w *Worker) isSpare(e *entry, s state) bool {
	return w.Rules.isSpare(isUDP(&e.keys[Client]), s, e.idle(w.now))
}

// reserve evicts spare connections until n fit. It takes them in turn, so roughly the oldest first.
func (w *Worker) reserve(n int) {
	var slots [flows.BurstSize]uint32
	need, found := min(n-w.room(), len(slots)), 0
	if need <= 0 {
		return
	}
	for left := need * evictionScan; found < need && left > 0; left-- {
		e := &w.entries[w.hand]
		if s := state(atomic.LoadUint32(&e.state)); s.phase() != free && w.isSpare(e, s) && w.retire(e, s) {
			slots[found] = w.hand
			w.hashes[2*found], w.hashes[2*found+1] = w.hashesOf(w.hand)
			found++
		}
		if w.hand++; w.hand == w.end {
			w.hand = w.first
		}
	}
	w.releaseAll(slots[:found], w.hashes[:2*found])
	w.lookAhead(uint32(need))
}

// releaseAll is release for a burst. Each slot has two hashes.
func (w *Worker) releaseAll(slots []uint32, hashes []uint64) {
	var places [2 * flows.BurstSize]uint32
	t := w.Table
	t.locate(hashes, slots, places[:])
	for i, hash := range hashes {
		if slot := slots[i/2]; places[i] < bucketSize {
			t.replace(&t.bucket(hash)[places[i]], t.word(hash, slot), 0)
		} else {
			t.unlink(hash, slot)
		}
	}
	for _, slot := range slices.Backward(slots) { // so that they are reused in order
		w.list(slot)
	}
}

// retire frees an entry, unless another lcore has just changed it.
func (w *Worker) retire(e *entry, s state) bool {
	return w.replace(&e.state, uint32(s), uint32(s.in(free)))
}

// A Keeper is told of each connection past its handshake once a lap, while it is open or has just closed.
type Keeper interface {
	// Keep reports false if the connection's backend is gone.
	Keep(keys *[2]flows.Key, backend uint32) bool
}

// Sweep sets the clock and does at most span milliseconds of expiry.
func (w *Worker) Sweep(now, span flows.Millis, keeper Keeper) {
	span, w.now, w.tries = min(span, now.Since(w.now), w.Rules.Lap), now, triesPerMilli
	lap := uint64(w.Rules.Lap)
	for n := (uint64(w.unused-w.first)*uint64(span) + lap - 1) / lap; n > 0; n-- {
		w.visit(w.swept, keeper)
		if w.swept++; w.swept == w.unused {
			w.swept = w.first
		}
	}
}

func (w *Worker) visit(slot uint32, keeper Keeper) {
	e := &w.entries[slot]
	s, udp, idle := state(atomic.LoadUint32(&e.state)), isUDP(&e.keys[Client]), e.idle(w.now)
	// A connection that only one side has ended may be alive, so it stays while there is plenty of room.
	lingers := s.phase() >= open && w.room() < int(w.end-w.first)/2 && w.isSpare(e, s)
	switch p := s.phase(); {
	case p == free:
	case p == dead, lingers, idle > w.Rules.lifetime(udp, s)+seenStep:
		if w.retire(e, s) {
			w.release(slot, w.Hash(&e.keys[Client]), w.Hash(&e.keys[Server]))
		}
	case p == detached, p < open && !udp, !s.isSteady() && !udp && idle > w.Rules.Lap:
	case !keeper.Keep(&e.keys, uint32(s&backendBits)):
		c := Conn{e.keys[Server], e, slot, s}
		w.Detach(&c, w.Hash(&e.keys[Client]))
	}
}
