package dataplane

import (
	"time"

	"github.com/weir-lb/weir/internal/packet/flows"
	"github.com/weir-lb/weir/internal/packet/nic"
)

// A replay crosses a gap between packets in small steps while flows may still be promoted, then in larger ones.
const (
	fineStep = 10 * time.Millisecond
	fineSpan = 2 * time.Second
	maxStep  = 24 * time.Hour
)

func (d *engine) Step(now time.Duration, queues []nic.Queue) {
	l := d.lcores[0]
	l.queues, l.inOrder = queues, true
	l.refresh()
	for from := d.stepped; d.stepped < now; {
		step := fineStep
		if gone := d.stepped - from; gone >= fineSpan {
			step = min(gone/4, maxStep)
		}
		d.stepped = min(d.stepped+step, now)
		if ms := flows.MillisOf(d.stepped); ms != l.now {
			d.catchUp(l, ms)
		}
	}
	l.poll()
}

// catchUp takes two rounds, because the lcore and the writer each act on the other's messages.
func (d *engine) catchUp(l *lcore, now flows.Millis) {
	span := now - l.now
	for range 2 {
		l.runTimers(now, span)
		for d.store.Work(now) {
		}
	}
}

func (d *engine) Flush(queues []nic.Queue) {
	l := d.lcores[0]
	l.queues = queues
	l.flush()
}
