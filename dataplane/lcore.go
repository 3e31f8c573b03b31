package dataplane

import (
	"context"
	"sync/atomic"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/packet/flows"
	"github.com/weir-lb/weir/internal/packet/nic"
	"github.com/weir-lb/weir/internal/packet/offheap"
	"github.com/weir-lb/weir/internal/packet/ring"
	"github.com/weir-lb/weir/internal/packet/steady"
)

const (
	// maxAgingSpan is the most milliseconds of flow aging that an lcore catches up on at once.
	maxAgingSpan = 4
	// With idle: sleep, an lcore polls for spinTime after a packet, then naps for ever longer.
	spinTime = 50 * time.Microsecond
	maxNap   = time.Millisecond
	// stallTime is a turn of the loop long enough to overflow a busy receive ring.
	stallTime = 250 * time.Microsecond
)

// An lcore is one forwarding loop. It never allocates, locks, logs or waits.
type lcore struct {
	// The current burst: index i of each array is the same packet.
	burst  flows.Burst
	frames [flows.BurstSize]frame
	paths  [flows.BurstSize]uint32
	port   int // the burst's receive port

	view    *view
	now     flows.Millis
	tracker *flows.Tracker
	picker  picker
	quic    quicScratch
	// datagrams counts those of affinity: packet.
	datagrams  uint64
	translator translator

	queues    []nic.Queue
	txBuffers []txBuffer // one for each port
	freed     []*nic.Mbuf
	verdicts  [nic.Burst]freedVerdict // one for each of freed
	capture   *lcoreCapture           // nil unless the view has a capture

	fragments     fragmentTable
	neighborQueue holdQueue
	closes        closeRings
	replies       replyLog
	limits        rateLimits
	announcer     announcer
	hostAnnouncer hostAnnouncer
	toKernel      []*ring.Ring
	unresolved    *ring.Ring // addresses whose next hop has no known MAC

	clientsVersion uint64 // of the routes, when neighborQueue was last retried

	counters *counters
	traffic  []traffic // by backend id

	plane *engine
	index int
	// first says that this lcore also sends the local frames.
	first bool
	// inOrder makes the output keep the order of the input, at some cost in speed.
	inOrder bool
}

// A frame is a packet that is on its way to a backend.
type frame struct {
	mbuf *nic.Mbuf
	// start and length locate the IP packet in the mbuf's Room.
	start, length uint16
	trafficClass  uint8
}

func (f *frame) packet() []byte { return f.mbuf.Room()[f.start:][:f.length] }

func newLcore(d *engine, i, node int) *lcore {
	l := &lcore{
		plane:      d,
		index:      i,
		first:      i == 0,
		tracker:    d.store.Tracker(i),
		txBuffers:  make([]txBuffer, len(d.options.Ports)),
		freed:      make([]*nic.Mbuf, 0, nic.Burst),
		toKernel:   d.kernelRings(node),
		unresolved: ring.New(&d.arena, 256, 16, node),
		traffic:    offheap.Sparse[traffic](&d.arena, numCounters, node),
		replies:    offheap.Sparse[atomic.Uint64](&d.arena, replyLogSize, node),
	}
	l.burst.Segments, l.picker.lcore = l, l
	if c := offheap.Slice[counters](&d.arena, 1, node); c != nil {
		l.counters = &c[0]
	}
	return l
}

func (d *engine) RunLcore(ctx context.Context, i int, queues []nic.Queue, idle config.Idle) {
	var stop atomic.Bool
	defer context.AfterFunc(ctx, func() { stop.Store(true) })()
	l, mayNap := d.lcores[i], idle == config.IdleSleep
	l.queues = queues
	// A port may be back from a fault.
	l.announcer = announcer{rounds: announceRounds}
	l.hostAnnouncer.restart()
	now := time.Since(d.start)
	l.runTimers(flows.MillisOf(now), 0)
	var loop *steady.Loop
	if nic.AllDirect(queues) {
		loop = steady.Start(d.start)
		defer loop.Stop()
	}
	for lastBusy := now; !stop.Load(); {
		loop.Turn(now)
		if ms := flows.MillisOf(now); ms != l.now {
			l.runTimers(ms, maxAgingSpan)
			l.sendLocalFrames()
		}
		began, received := now, l.poll()
		if quiet := now - lastBusy; received == 0 && mayNap && quiet > spinTime {
			loop.Unpin()
			nap(min(quiet/4, maxNap))
			loop.Pin()
			began = time.Since(d.start)
		}
		if now = time.Since(d.start); now-began > stallTime {
			l.counters.stalls++
		}
		if received > 0 {
			l.counters.busy += uint64(now - began)
			lastBusy = now
		}
	}
	l.flush()
}

// poll transmits what the last round left for each port, and handles a burst from each.
// It returns the number of packets received.
func (l *lcore) poll() (n int) {
	var mbufs [nic.Burst]*nic.Mbuf // a copy, because a stage may need the queue again
	for l.port = range l.queues {
		if got := copy(mbufs[:], l.transmitAndReceive(l.port)); got > 0 {
			l.refresh()
			if l.capture == nil {
				l.process(mbufs[:got])
			} else {
				l.processCapturing(mbufs[:got])
			}
			n += got
		}
	}
	l.counters.polls++
	l.counters.packets += uint64(n)
	return n
}

// refresh picks up the newest view. It comes after receiving, so that no packet that arrives after
// a change is handled under the old view.
func (l *lcore) refresh() {
	if v := l.plane.view.Load(); v != l.view {
		l.announcer.restartIfChanged(l.view, v)
		l.hostAnnouncer.restartIfChanged(l.view, v)
		l.view, l.capture = v, v.capture.forLcore(l)
		l.tracker.Use(&v.rules)
		l.useConnections()
		l.retryNeighborQueue()
	}
}

// runTimers sets the clock, does at most span milliseconds of flow aging, and expires held frames.
func (l *lcore) runTimers(now, span flows.Millis) {
	l.now, l.counters.clock = now, uint64(now)
	l.refresh()
	l.tracker.Age(now, span)
	if w := l.translator.worker; w != nil {
		w.Sweep(now, span, l)
	}
	l.receiveCloses()
	l.expire(&l.fragments.early, dropFragmentTimeout)
	l.retryOnNewRoutes()
	l.expire(&l.neighborQueue, dropNoNeighbor)
}

// nap sleeps in a raw system call. time.Sleep is costly on a locked thread, and an ordinary call
// would make the runtime's monitor take the P away and then poll at a high rate.
func nap(d time.Duration) {
	span := unix.NsecToTimespec(int64(d))
	_, _, _ = unix.RawSyscall(unix.SYS_NANOSLEEP, uintptr(unsafe.Pointer(&span)), 0, 0) // a signal only shortens it
}

func (d *engine) Polls(lcore int) uint64 {
	return atomic.LoadUint64(&d.lcores[lcore].counters.polls)
}
