package dataplane

import "github.com/weir-lb/weir/internal/packet/nic"

func (d *Dataplane) engine() *engine { return d.Loops.(*engine) }

// PollWithFullParser is a poll that takes no short way through parse. It comes after a Step.
func (d *Dataplane) PollWithFullParser() {
	l := d.engine().lcores[0]
	for l.port = range l.queues {
		for _, m := range append([]*nic.Mbuf(nil), l.transmit(l.port, true)...) {
			l.classify(m)
		}
		l.forward()
	}
}

// Speak sends what RunLcore would between polls, and Step does not.
func (d *Dataplane) Speak() { d.engine().lcores[0].speak() }
