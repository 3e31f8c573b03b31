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

// A record in the ring is a header with these offsets, then the verdict, then the frame. The verdict
// is stored as text, because a backend's id may be reused before the record is read.
const (
	recordTime          = 0
	recordFrameLength   = 8
	recordPort          = 12
	recordVerdictLength = 14
	recordHeader        = 15

	maxVerdict = 255
)

// An lcoreCapture is one lcore's side of a capture.
type lcoreCapture struct {
	handle.CaptureOptions
	records *ring.Ring
	// locked is set by the lcore while it writes a record, and for good when the capture stops.
	locked atomic.Bool
	lost   atomic.Uint64

	// The matching frames of the current burst. An mbuf is nil once its verdict is known.
	n      int
	mbufs  [nic.Burst]*nic.Mbuf
	frames [nic.Burst]capturedFrame
	// late holds a frame from an earlier burst that was dropped from a hold queue.
	late capturedFrame
}

// A capturedFrame is a copy of a frame, from before any stage changed it.
type capturedFrame struct {
	frame   []byte
	length  int
	verdict verdict
}

func newLcoreCapture(o handle.CaptureOptions, records *ring.Ring) *lcoreCapture {
	c := &lcoreCapture{CaptureOptions: o, records: records}
	size := max(o.Snap, maxFrameSize)
	c.late.frame = make([]byte, size)
	for i := range c.frames {
		c.frames[i].frame = make([]byte, size)
	}
	return c
}

// processCapturing is process during a capture. It transmits at once, so that
// every frame has its verdict, except those in a hold queue.
func (l *lcore) processCapturing(mbufs []*nic.Mbuf) {
	c, now := l.capture, time.Now()
	for _, m := range mbufs {
		if c.copyIfMatches(&c.frames[c.n], m) {
			c.mbufs[c.n] = m
			c.n++
		}
	}
	l.process(mbufs)
	for port := range l.queues {
		l.transmit(port)
	}
	for i := range c.n {
		l.writeRecord(&c.frames[i], now, l.port, "")
	}
	c.n = 0
}

// copyIfMatches copies a frame if the filter matches it. A tag that the driver has stripped is put back first.
func (c *lcoreCapture) copyIfMatches(s *capturedFrame, m *nic.Mbuf) bool {
	b, room := m.Bytes(), s.frame[:cap(s.frame)]
	s.length, s.verdict = int(m.PktLen), verdict{counter: stillHeld}
	if m.Flags&nic.RxVLANStripped != 0 && len(b) >= wire.EthernetSize {
		copy(room, b[:wire.EthernetType])
		binary.BigEndian.PutUint32(room[wire.VLANTag:], wire.TypeVLAN<<16|uint32(m.VLAN))
		b = room[:wire.VLANEtherType+copy(room[wire.VLANEtherType:], b[wire.EthernetType:])]
		s.length += wire.VLANTagSize
	}
	if c.Filter != nil {
		if keep, _ := c.Filter.Run(b); keep == 0 {
			return false
		}
	}
	s.frame = room[:copy(room[:c.Snap], b)]
	return true
}

// setVerdict reports false if m is not one of the captured frames of this burst.
func (c *lcoreCapture) setVerdict(m *nic.Mbuf, f verdict) bool {
	i := slices.Index(c.mbufs[:c.n], m)
	if i >= 0 {
		c.mbufs[i], c.frames[i].verdict = nil, f
	}
	return i >= 0
}

// captureFreed notes the verdicts of the mbufs that are about to be freed.
func (l *lcore) captureFreed() {
	c := l.capture
	for i, m := range l.freed {
		if f := l.verdicts[i]; !c.setVerdict(m, f.verdict) && f.wasHeld && c.copyIfMatches(&c.late, m) {
			c.late.verdict = f.verdict
			l.writeRecord(&c.late, time.Now(), int(f.port), " (after it was held)")
		}
	}
}

func (c *lcoreCapture) captureSent(tx *txBuffer, unsent int) {
	for i, m := range tx.mbufs[:tx.n] {
		f := verdict{counter: tx.counts[i].counter}
		if i >= tx.n-unsent {
			f.reason = dropTxFull
		}
		c.setVerdict(m, f)
	}
}

func (l *lcore) writeRecord(s *capturedFrame, at time.Time, port int, remark string) {
	c := l.capture
	if c.OnlyDrops && s.verdict.reason == noDrop || !c.locked.CompareAndSwap(false, true) {
		return
	}
	defer c.locked.Store(false)
	slot := c.records.Slot()
	if slot == nil {
		c.lost.Add(1)
		return
	}
	text, n := slot[recordHeader:][:maxVerdict], 0
	for _, word := range l.view.verdictText(s.verdict) {
		n += copy(text[n:], word)
	}
	n += copy(text[n:], remark)
	binary.LittleEndian.PutUint64(slot[recordTime:], uint64(at.UnixNano()))
	binary.LittleEndian.PutUint32(slot[recordFrameLength:], uint32(s.length))
	binary.LittleEndian.PutUint16(slot[recordPort:], uint16(port))
	slot[recordVerdictLength] = uint8(n)
	c.records.Commit(recordHeader + n + copy(slot[recordHeader+n:], s.frame))
}

func readRecord(b []byte) handle.Captured {
	frame := recordHeader + int(b[recordVerdictLength])
	return handle.Captured{
		Time:    time.Unix(0, int64(binary.LittleEndian.Uint64(b[recordTime:]))),
		Length:  int(binary.LittleEndian.Uint32(b[recordFrameLength:])),
		Port:    int(binary.LittleEndian.Uint16(b[recordPort:])),
		Verdict: string(b[recordHeader:frame]),
		Frame:   b[frame:],
	}
}

// verdictText returns the text in pieces, because joining them would allocate.
func (v *view) verdictText(f verdict) [4]string {
	switch {
	case f.reason != noDrop:
		return [4]string{"dropped: ", dropReasonNames[f.reason]}
	case f.counter == stillHeld:
		return [4]string{"held"}
	case f.counter == punted:
		return [4]string{"to the kernel"}
	case f.counter == natReplies:
		return [4]string{"forwarded to the client"}
	}
	m := v.tables.members[f.counter]
	return [4]string{"forwarded to ", m.service.Name, "/", m.backend.Name}
}
