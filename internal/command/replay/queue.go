package replay

import (
	"errors"
	"fmt"
	"time"

	"github.com/weir-lb/weir/internal/packet/nic"
)

// burstSpan is how far the capture's clock may move within one burst.
const burstSpan = time.Millisecond

// queue sits between net_pcap and the dataplane, so that the player controls each burst. It writes each
// sent packet with the timestamp at which it was received.
type queue struct {
	device nic.Queue
	// times reads the capture in step with device, which rounds to microseconds.
	times packetReader
	out   pcapWriter
	err   error // the first from out

	waiting []*nic.Mbuf // received from device, not yet in a burst
	burst   []*nic.Mbuf // for the next Exchange
	stamps  map[*nic.Mbuf]stamp
	clock   clock
	// began is the stamp of the latest burst. Its elapsed time never goes back.
	began   stamp
	written time.Time // of the last packet sent
}

// A stamp is when a packet was received. A packet that weir generates gets the start of its burst.
type stamp struct {
	time.Time
	elapsed time.Duration
	own     bool
}

func newQueue(device nic.Queue, times packetReader, out pcapWriter, maxGap time.Duration) *queue {
	return &queue{device: device, times: times, out: out, clock: clock{maxGap: maxGap}, stamps: map[*nic.Mbuf]stamp{}}
}

// next prepares a burst of at most limit packets, and returns its time since the start of the capture. At
// least one packet must be left.
func (q *queue) next(limit uint64) (burst []*nic.Mbuf, now time.Duration, err error) {
	if len(q.waiting) == 0 {
		if err := q.fill(); err != nil {
			return nil, 0, err
		}
	}
	if first := q.stamps[q.waiting[0]]; first.elapsed >= q.began.elapsed {
		q.began = first
	}
	n := 1
	for n < len(q.waiting) && uint64(n) < limit && q.stamps[q.waiting[n]].elapsed-q.began.elapsed <= burstSpan {
		n++
	}
	burst, q.waiting = q.waiting[:n:n], q.waiting[n:]
	return burst, q.began.elapsed, nil
}

func (q *queue) fill() error {
	received, _ := q.device.Exchange(nil, nil, true)
	if len(received) == 0 {
		return errors.New("net_pcap stopped before the end of the capture")
	}
	for _, m := range received {
		r, err := q.times.next()
		if err != nil {
			return fmt.Errorf("read the working copy: %w", err)
		}
		q.stamps[m] = stamp{Time: r.at, elapsed: q.clock.elapsed(r.at)}
		if r.length > len(r.data) { // the copy leaves out the filler
			m.SetFrame(int(m.DataOff), r.length)
			clear(m.Bytes()[len(r.data):])
		}
	}
	q.waiting = append([]*nic.Mbuf(nil), received...)
	return nil
}

// Exchange implements nic.Queue.
func (q *queue) Exchange(send, free []*nic.Mbuf, receive bool) (received []*nic.Mbuf, unsent int) {
	for _, m := range send {
		q.write(m)
	}
	for _, done := range [][]*nic.Mbuf{send, free} {
		if len(done) > 0 {
			q.device.Exchange(nil, done, false)
		}
	}
	if receive {
		received, q.burst = q.burst, nil
	}
	return received, 0
}

func (q *queue) write(m *nic.Mbuf) {
	at := q.stamps[m]
	if at.own {
		at.Time = later(at.Time, q.written)
	}
	q.written = at.Time
	if q.err == nil {
		q.err = q.out.write(m.Bytes(), at.Time)
	}
}

// Alloc implements nic.Queue.
func (q *queue) Alloc() *nic.Mbuf {
	m := q.device.Alloc()
	if m != nil {
		q.stamps[m] = stamp{Time: q.began.Time, own: true}
	}
	return m
}

func later(a, b time.Time) time.Time {
	if b.After(a) {
		return b
	}
	return a
}
