package dataplane

import (
	"encoding/binary"
	"math/rand/v2"
	"slices"
	"sync/atomic"
	"time"

	"github.com/weir-lb/weir/internal/packet/nic"
	"github.com/weir-lb/weir/internal/packet/wire"
)

const (
	benchSources = "fullnat: {sources: [198.19.0.1, 198.19.0.2, 198.19.0.3, 198.19.0.4]}, "
	// benchGateway leads to the clients, and leaves the backends on the link.
	benchGateway = `, addresses: [198.19.1.1/15], gateways: [{address: 198.19.1.2, mac: "02:00:00:00:00:01"}]`
)

// benchEnds is an IPv4 packet's two addresses and two ports, which start at benchAddress.
type benchEnds [12]byte

// A fullnatQueue is a benchQueue for IPv4 TCP that also plays the backends.
type fullnatQueue struct {
	*benchQueue
	// With learning, it appends the answer to each packet that it is given to replies.
	learning bool
	replies  []benchEnds
	// With replying, it sends those in turn, and not the clients' packets.
	replying bool
	next     int
}

func (q *fullnatQueue) Exchange(send, free []*nic.Mbuf, receive bool) ([]*nic.Mbuf, int) {
	const ttl, ackNumber = 22, 8
	for i := 0; q.learning && i < len(send); i++ {
		e := send[i].Window(nic.Headroom)[benchAddress:]
		q.replies = append(q.replies, benchEnds(slices.Concat(e[4:8], e[:4], e[10:12], e[8:10])))
	}
	burst, refused := q.benchQueue.Exchange(send, free, receive)
	request := benchEnds(q.frame[benchAddress:])
	for _, m := range burst {
		frame := m.Window(nic.Headroom)
		ends := (*benchEnds)(frame[benchAddress:])
		if q.replying {
			if *ends, q.next = q.replies[q.next], q.next+1; q.next == len(q.replies) {
				q.next = 0
			}
		} else { // the benchQueue has written the client's address and the low byte of its port
			*(*[5]byte)(ends[4:]), *(*[2]byte)(ends[10:]) = [5]byte(request[4:]), [2]byte(request[10:])
		}
		frame[ttl] = q.frame[ttl]
		binary.BigEndian.PutUint32(frame[q.l4&63+ackNumber:], 1) // both sides start at 0
	}
	return burst, refused
}

// answerFullNAT is answer for that mode.
func (w *worker) answerFullNAT(c benchCase, request string) float64 {
	if request == "memory" {
		return w.connectionSize(c)
	}
	if w.benchRig == nil {
		capacity := c.flows
		if request == "opening" {
			capacity *= 2
		}
		w.connect(c, capacity)
	}
	switch q := w.fullnat; request {
	case "established", "replies":
		q.replying = request == "replies"
	case "opening":
		w.flood()
	default:
		w.b.Fatalf("unknown request %q", request)
	}
	return w.forwardingCost()
}

// connect takes each flow through a handshake, in a table of this capacity.
func (w *worker) connect(c benchCase, capacity int) {
	connections := c.flows
	c.flows = capacity
	w.benchRig = newBenchRig(w.b, c)
	w.flows, w.fullnat = connections, &fullnatQueue{benchQueue: w.queues[0]}
	q := w.fullnat
	send := func(flags byte, n int) {
		for q.flags, q.first, q.among, q.left = flags, 0, 0, n; q.left > 0; {
			w.plane.Step(w.plane.stepped+time.Millisecond, []nic.Queue{q})
		}
		w.plane.Step(w.plane.stepped, []nic.Queue{q})
	}
	q.learning = true
	send(wire.SYN, connections)
	q.learning, q.replying = false, true
	send(wire.SYN|benchACK, len(q.replies))
	q.replying = false
	send(benchACK, connections)
	if s := w.plane.Status(); float64(s.Services[0].Flows.FullNAT.Conversation) < 0.995*float64(connections) {
		w.b.Fatalf("%+v of %d connections; drops %v", s.Services[0].Flows.FullNAT, connections, s.Drops)
	}
	rand.New(rand.NewPCG(1, 1)).Shuffle(len(q.replies), func(i, j int) { q.replies[i], q.replies[j] = q.replies[j], q.replies[i] })
	w.plane.start = time.Now().Add(-w.plane.stepped)
	q.first, q.among = 0, uint64(connections)
}

// forwardingCost is like cost. It reads the counters directly, because a status walks the table, and lets
// a few packets go, because a full table refuses some SYNs while it looks for room.
func (w *worker) forwardingCost() float64 {
	c, stop := w.plane.lcores[0].counters, w.start(w.fullnat)
	time.Sleep(300 * time.Millisecond) // long enough for a flood to fill the table
	began, received, forwarded := time.Now(), atomic.LoadUint64(&c.packets), atomic.LoadUint64(&c.forwarded)
	time.Sleep(300 * time.Millisecond)
	received, forwarded = atomic.LoadUint64(&c.packets)-received, atomic.LoadUint64(&c.forwarded)-forwarded
	elapsed := time.Since(began)
	stop()
	if float64(forwarded) <= 0.95*float64(received) {
		w.b.Fatalf("forwarded %d of %d packets; drops %v", forwarded, received, w.plane.Status().Drops)
	}
	return float64(elapsed) / float64(forwarded)
}

// connectionSize is the bytes that a dataplane with a full fullnat table holds for each connection.
func (w *worker) connectionSize(c benchCase) float64 {
	before := w.resident()
	w.connect(c, c.flows)
	w.fullnat.replies = nil
	return w.grownSince(before) / float64(w.plane.Status().FullNAT.Connections)
}
