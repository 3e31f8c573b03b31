package nic

import (
	"encoding/binary"

	"github.com/weir-lb/weir/internal/packet/wire"
)

const vlanIDs = 1 << 12

// A trunk sorts what one queue receives by VLAN.
type trunk struct {
	queue Queue
	vlans []vlanQueue
	// waiting counts the frames that are sorted and not yet taken.
	waiting int
	// index maps a VLAN ID to its place in vlans.
	index [vlanIDs]uint8
}

type vlanQueue struct {
	trunk  *trunk
	n      int
	frames [Burst]*Mbuf
}

// SplitByVLAN returns a queue for each VLAN ID, where 0 means untagged. The first also gets the frames of
// any other VLAN. Its caller must poll them all in turn: the device is read only when all are empty.
func SplitByVLAN(q Queue, ids []uint16) []Queue {
	t := &trunk{queue: q, vlans: make([]vlanQueue, len(ids))}
	queues := make([]Queue, len(ids))
	for i, id := range ids {
		t.index[id], t.vlans[i].trunk = uint8(i), t
		queues[i] = &t.vlans[i]
	}
	return queues
}

func (v *vlanQueue) Exchange(send, free []*Mbuf, receive bool) (received []*Mbuf, unsent int) {
	t := v.trunk
	if read := receive && t.waiting == 0 && v == &t.vlans[0]; read || len(send)+len(free) > 0 {
		received, unsent = t.queue.Exchange(send, free, read)
		t.sort(received)
	}
	if !receive {
		return nil, unsent
	}
	received = v.frames[:v.n]
	t.waiting -= v.n
	v.n = 0
	return received, unsent
}

func (t *trunk) sort(mbufs []*Mbuf) {
	Prefetch(mbufs)
	for _, m := range mbufs {
		v := &t.vlans[t.index[vlanOf(m)%vlanIDs]]
		v.frames[v.n] = m
		v.n++
	}
	t.waiting += len(mbufs)
}

// vlanOf returns a frame's tag, with its priority bits, or 0.
func vlanOf(m *Mbuf) uint16 {
	if m.Flags&RxVLANStripped != 0 {
		return m.VLAN
	}
	if b := m.Bytes(); len(b) >= wire.VLANEtherType && binary.BigEndian.Uint16(b[wire.VLANTag:]) == wire.TypeVLAN {
		return binary.BigEndian.Uint16(b[wire.VLANTCI:])
	}
	return 0
}

func (v *vlanQueue) Alloc() *Mbuf { return v.trunk.queue.Alloc() }

func (v *vlanQueue) Direct() bool { return AllDirect([]Queue{v.trunk.queue}) }
