package dataplane

import (
	"math"
	"slices"
	"sync/atomic"
	"time"

	"github.com/weir-lb/weir/backends"
	"github.com/weir-lb/weir/internal/packet/nic"
	"github.com/weir-lb/weir/internal/packet/wire"
)

// An openingQueue sends a burst of SYNs of new flows and then their ACKs, for ever.
type openingQueue struct {
	*benchQueue
	next uint64
}

func (q *openingQueue) Exchange(send, free []*nic.Mbuf, receive bool) ([]*nic.Mbuf, int) {
	if receive {
		q.first, q.among = q.next, 0
		if q.flags == wire.SYN {
			q.flags, q.next = benchACK, q.next+nic.Burst
		} else {
			q.flags = wire.SYN
		}
	}
	return q.benchQueue.Exchange(send, free, receive)
}

// promotions is the nanoseconds for each flow that a running lcore and writer add to a table of
// c.flows, until that is nearly full at half as many again.
func (w *worker) promotions(c benchCase) float64 {
	held := c.flows
	c.flows += held / 2
	w.benchRig = newBenchRig(w.b, c)
	w.flows = held
	w.establish(w.b)
	before, began := w.plane.Status().Flows.Established, time.Now()
	defer w.start(&openingQueue{benchQueue: w.queues[0], next: uint64(held)})()
	var added uint64
	for added < uint64(held)*45/100 && time.Since(began) < 5*time.Second {
		time.Sleep(10 * time.Millisecond)
		added = w.plane.Status().Flows.Established - before
	}
	if added == 0 {
		w.b.Fatal("no flow was promoted")
	}
	return float64(time.Since(began)) / float64(added)
}

const changedBackend = 500

// A watchingQueue notes when it is first given packets that were handled under a new weight.
type watchingQueue struct {
	*benchQueue
	lcore *lcore
	// inForce is the weight that the lcore had when it took the burst that it sends next.
	inForce float64
	sentAt  time.Time
	sent    atomic.Uint64 // the bits of a weight; it publishes sentAt
}

func (q *watchingQueue) Exchange(send, free []*nic.Mbuf, receive bool) ([]*nic.Mbuf, int) {
	if bits := math.Float64bits(q.inForce); len(send) > 0 && bits != q.sent.Load() {
		q.sentAt = time.Now()
		q.sent.Store(bits)
	}
	q.inForce = q.lcore.view.services[1].source.Backends[changedBackend].Weight
	return q.benchQueue.Exchange(send, free, receive)
}

// weightChange is the median nanoseconds from the call of Override to the first packet sent under it.
func (w *worker) weightChange() float64 {
	q := &watchingQueue{benchQueue: w.queues[0], lcore: w.plane.lcores[0]}
	defer w.start(q)()
	o := backends.Override{Service: "s0", Backend: w.control.Snapshot().Config.Services[0].Backends[changedBackend].Name, Weight: 4}
	delays := make([]time.Duration, 41)
	for i := range delays {
		time.Sleep(10 * time.Millisecond)
		o.Weight++
		began := time.Now()
		if err := w.control.Override(o); err != nil {
			w.b.Fatal(err)
		}
		for q.sent.Load() != math.Float64bits(o.Weight) {
			if time.Sleep(time.Millisecond); time.Since(began) > 5*time.Second {
				w.b.Fatal("no packet was sent under the new weight")
			}
		}
		delays[i] = q.sentAt.Sub(began)
	}
	slices.Sort(delays)
	return float64(delays[len(delays)/2])
}
