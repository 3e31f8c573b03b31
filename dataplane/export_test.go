package dataplane

import "github.com/weir-lb/weir/internal/packet/nic"

func (d *Dataplane) engine() *engine { return d.Loops.(*engine) }

// PollSlowPath is a poll that skips the fast path of parse. It comes after a Step.
func (d *Dataplane) PollSlowPath() {
	l := d.engine().lcores[0]
	for l.port = range l.queues {
		for _, m := range append([]*nic.Mbuf(nil), l.transmitAndReceive(l.port)...) {
			l.parseSlowPath(m)
		}
		l.forward()
	}
}

// SendLocalFrames sends what RunLcore would between polls, and Step does not.
func (d *Dataplane) SendLocalFrames() { d.engine().lcores[0].sendLocalFrames() }
