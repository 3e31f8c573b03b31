package nictest

import "github.com/weir-lb/weir/internal/packet/nic"

// A Queue receives the mbufs in Waiting, and calls Sent with each one that it transmits.
type Queue struct {
	Pool    *Pool
	Waiting []*nic.Mbuf
	// Sent may be nil. The mbuf is freed when it returns.
	Sent func(*nic.Mbuf)
	// Refuse is how many frames to reject as if the TX ring were full, from the end of the next bursts.
	Refuse int
}

// Exchange implements nic.Queue.
func (q *Queue) Exchange(send, free []*nic.Mbuf, receive bool) (received []*nic.Mbuf, unsent int) {
	unsent = min(q.Refuse, len(send))
	q.Refuse -= unsent
	for i, m := range send {
		if q.Sent != nil && i < len(send)-unsent {
			q.Sent(m)
		}
		q.Pool.Free(m)
	}
	for _, m := range free {
		q.Pool.Free(m)
	}
	if receive {
		n := min(len(q.Waiting), nic.Burst)
		received, q.Waiting = q.Waiting[:n], q.Waiting[n:]
	}
	return received, unsent
}

// Alloc implements nic.Queue.
func (q *Queue) Alloc() *nic.Mbuf { return q.Pool.Alloc() }
