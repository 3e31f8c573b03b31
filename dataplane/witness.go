package dataplane

import (
	"encoding/binary"
	"slices"
	"sync/atomic"
	"time"

	"github.com/weir-lb/weir/internal/packet/handle"
	"github.com/weir-lb/weir/internal/packet/nic"
	"github.com/weir-lb/weir/internal/packet/ring"
	"github.com/weir-lb/weir/internal/packet/wire"
)

// A record is the time (8 bytes), the frame's length (4), its port (2), the verdict's length (1),
// the verdict and the frame. The verdict is text, because a backend's id may be reused before it is read.
const (
	recordHeader = 15
	maxVerdict   = 255
)

// A witness is one lcore's side of a capture.
type witness struct {
	handle.CaptureOptions
	records *ring.Ring
	// taken is set by the lcore while it writes a record, and for good when the capture stops.
	taken atomic.Bool
	lost  atomic.Uint64

	// The matching frames of the burst in hand. An mbuf is nil once its fate is known.
	n         int
	mbufs     [nic.Burst]*nic.Mbuf
	sightings [nic.Burst]sighting
	// late is for a frame of an earlier burst.
	late sighting
}

// A sighting is a copy of a frame, from before any stage changed it.
type sighting struct {
	frame  []byte
	length int
	fate   fate
}

func newWitness(o handle.CaptureOptions, records *ring.Ring) *witness {
	w := &witness{CaptureOptions: o, records: records}
	size := max(o.Snap, kernelFrame)
	w.late.frame = make([]byte, size)
	for i := range w.sightings {
		w.sightings[i].frame = make([]byte, size)
	}
	return w
}

// processWatched is process during a capture. It transmits at once, so that only held frames stay undecided.
func (l *lcore) processWatched(mbufs []*nic.Mbuf) {
	w, now := l.witness, time.Now()
	for _, m := range mbufs {
		if w.sight(&w.sightings[w.n], m) {
			w.mbufs[w.n] = m
			w.n++
		}
	}
	l.process(mbufs)
	for port := range l.queues {
		l.transmit(port, false)
	}
	for i := range w.n {
		l.record(&w.sightings[i], now, l.port, "")
	}
	w.n = 0
}

// sight copies a frame if the filter matches it. A tag that the driver has stripped is put back first.
func (w *witness) sight(s *sighting, m *nic.Mbuf) bool {
	b, room := m.Bytes(), s.frame[:cap(s.frame)]
	s.length, s.fate = int(m.PktLen), fate{account: stillHeld}
	if m.Flags&nic.RxVLANStripped != 0 && len(b) >= wire.EthernetSize {
		copy(room, b[:12])
		binary.BigEndian.PutUint32(room[12:], wire.TypeVLAN<<16|uint32(m.VLAN))
		b = room[:16+copy(room[16:], b[12:])]
		s.length += wire.TagSize
	}
	if w.Filter != nil {
		if keep, _ := w.Filter.Run(b); keep == 0 {
			return false
		}
	}
	s.frame = room[:copy(room[:w.Snap], b)]
	return true
}

// settle notes a frame's fate, and reports whether it is one of the sightings.
func (w *witness) settle(m *nic.Mbuf, f fate) bool {
	i := slices.Index(w.mbufs[:w.n], m)
	if i >= 0 {
		w.mbufs[i], w.sightings[i].fate = nil, f
	}
	return i >= 0
}

// watchFreed comes before the mbufs are freed.
func (l *lcore) watchFreed() {
	w := l.witness
	for i, m := range l.freed {
		if f := l.fates[i]; !w.settle(m, f.fate) && f.wasHeld && w.sight(&w.late, m) {
			w.late.fate = f.fate
			l.record(&w.late, time.Now(), int(f.port), " (after it was held)")
		}
	}
}

func (w *witness) watchSent(o *outbox, unsent int) {
	for i, m := range o.mbufs[:o.n] {
		f := fate{account: o.credits[i].account}
		if i >= o.n-unsent {
			f.why = dropTxFull
		}
		w.settle(m, f)
	}
}

func (l *lcore) record(s *sighting, at time.Time, port int, remark string) {
	w := l.witness
	if w.OnlyDrops && s.fate.why == noDrop || !w.taken.CompareAndSwap(false, true) {
		return
	}
	defer w.taken.Store(false)
	slot := w.records.Slot()
	if slot == nil {
		w.lost.Add(1)
		return
	}
	text, n := slot[recordHeader:][:maxVerdict], 0
	for _, word := range l.view.verdict(s.fate) {
		n += copy(text[n:], word)
	}
	n += copy(text[n:], remark)
	binary.LittleEndian.PutUint64(slot, uint64(at.UnixNano()))
	binary.LittleEndian.PutUint32(slot[8:], uint32(s.length))
	binary.LittleEndian.PutUint16(slot[12:], uint16(port))
	slot[14] = uint8(n)
	w.records.Commit(recordHeader + n + copy(slot[recordHeader+n:], s.frame))
}

func readRecord(b []byte) handle.Captured {
	frame := recordHeader + int(b[14])
	return handle.Captured{
		Time:    time.Unix(0, int64(binary.LittleEndian.Uint64(b))),
		Length:  int(binary.LittleEndian.Uint32(b[8:])),
		Port:    int(binary.LittleEndian.Uint16(b[12:])),
		Verdict: string(b[recordHeader:frame]),
		Frame:   b[frame:],
	}
}

// verdict is in pieces, because joining them would allocate.
func (v *view) verdict(f fate) [4]string {
	switch {
	case f.why != noDrop:
		return [4]string{"dropped: ", reasonNames[f.why]}
	case f.account == stillHeld:
		return [4]string{"held"}
	case f.account == leftToKernel:
		return [4]string{"to the kernel"}
	case f.account == replies:
		return [4]string{"forwarded to the client"}
	}
	m := v.layout.members[f.account]
	return [4]string{"forwarded to ", m.service.Name, "/", m.backend.Name}
}
