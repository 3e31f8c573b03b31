// Package nic is the contract between the dataplane and whatever moves its packets. It has no cgo.
package nic

import "unsafe"

// Headroom is the room in front of a received frame: DPDK's RTE_PKTMBUF_HEADROOM.
const Headroom = 128

// Mbuf mirrors DPDK's struct rte_mbuf, so that Go reads packets without calling C.
// Package dpdk checks the layout against the headers. An Mbuf never lives on the Go heap.
type Mbuf struct {
	Buf       unsafe.Pointer
	_         uint64
	DataOff   uint16
	_         uint16
	Segments  uint16
	_         uint16
	Flags     uint64
	_         uint32
	PktLen    uint32
	DataLen   uint16
	VLAN      uint16
	_         [10]byte
	BufLen    uint16
	_         [16]byte
	TxOffload uint64
	_         [48]byte
}

// Bits of Mbuf.Flags.
const (
	// RxVLANStripped says that the driver moved the frame's 802.1Q tag to Mbuf.VLAN.
	RxVLANStripped = 1 << 6
	// TxUDPChecksum and TxIPv6 ask the NIC to finish a UDP checksum.
	TxUDPChecksum = 3 << 52
	TxIPv6        = 1 << 56
)

// Bytes is the frame, or its first segment if it has several.
func (m *Mbuf) Bytes() []byte {
	return (*[1 << 16]byte)(unsafe.Add(m.Buf, m.DataOff))[:m.DataLen:m.DataLen]
}

// Room is the whole buffer, headroom included.
func (m *Mbuf) Room() []byte { return (*[1 << 16]byte)(m.Buf)[:m.BufLen:m.BufLen] }

// WindowSize is enough for a frame's headers, if they have no options.
const WindowSize = 96

// HasWindow reports whether Room has WindowSize bytes at off.
func (m *Mbuf) HasWindow(off uint16) bool { return int(off)+WindowSize <= int(m.BufLen) }

// Window returns WindowSize bytes at off, even if the frame is shorter. Reads from the array need no
// further bounds checks.
func (m *Mbuf) Window(off uint16) *[WindowSize]byte {
	if int(off)+WindowSize > int(m.BufLen) {
		panic("nic: a window passes the end of its buffer")
	}
	return (*[WindowSize]byte)(unsafe.Add(m.Buf, off))
}

// SetFrame makes the frame the n bytes at offset off of Room.
func (m *Mbuf) SetFrame(off, n int) {
	m.DataOff, m.DataLen, m.PktLen = uint16(off), uint16(n), uint32(n)
}

// OffloadUDP6 asks the NIC to finish the UDP checksum behind l2 bytes of Ethernet and a plain IPv6
// header. The checksum field must hold the sum of the pseudo-header.
func (m *Mbuf) OffloadUDP6(l2 int) {
	m.Flags |= TxUDPChecksum | TxIPv6
	m.TxOffload = uint64(l2) | 40<<7
}
