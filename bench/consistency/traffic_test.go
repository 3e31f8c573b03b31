package consistency

import (
	"math/rand/v2"
	"time"

	"github.com/weir-lb/weir/internal/packet/wire"
)

const (
	tick      = 10 * time.Millisecond
	roundTrip = 100 * time.Millisecond
	// The first connections open evenly over rampUp.
	rampUp = 20 * time.Second
	// A connection's pauses and its life are exponentially distributed.
	meanPause, meanLife = 10 * time.Second, time.Minute

	requestSize = 100
	ack         = 0x10
)

// traffic keeps a number of connections alive. When one closes, another opens in its slot.
type traffic struct {
	random *rand.Rand
	live   int
	slots  []connection
	opened uint32
	// handshakes has the slots that sent a SYN in each tick of the last round trip.
	handshakes [roundTrip / tick][]int
	// due is the segments that open connections have yet to send, with the fraction left by earlier ticks.
	due  float64
	send func(slot int, s segment)
}

type connection struct {
	flow, seq   uint32
	established bool
}

// advance sends the segments of one tick.
func (t *traffic) advance(now time.Duration) {
	waiting := &t.handshakes[int(now/tick)%len(t.handshakes)]
	for _, slot := range *waiting {
		t.slots[slot].established = true
		t.emit(slot, ack, 0)
		t.emit(slot, ack, requestSize)
	}
	*waiting = (*waiting)[:0]
	open := func(slot int) {
		t.opened++
		t.slots[slot] = connection{flow: t.opened, seq: t.random.Uint32()}
		t.emit(slot, wire.SYN, 0)
		*waiting = append(*waiting, slot)
	}
	for len(t.slots) < t.live*int(min(now, rampUp)/tick)/int(rampUp/tick) {
		t.slots = append(t.slots, connection{})
		open(len(t.slots) - 1)
	}
	for t.due += float64(len(t.slots)) / float64(meanPause/tick); t.due >= 1; t.due-- {
		switch slot := t.random.IntN(len(t.slots)); {
		case !t.slots[slot].established:
		case t.random.IntN(int(meanLife/meanPause)) > 0:
			t.emit(slot, ack, requestSize)
		default:
			t.emit(slot, wire.FIN|ack, 0)
			open(slot)
		}
	}
}

func (t *traffic) emit(slot int, flags byte, payload int) {
	c := &t.slots[slot]
	t.send(slot, segment{c.flow, c.seq, flags, payload})
	if c.seq += uint32(payload); flags == wire.SYN {
		c.seq++
	}
}
